"""The guarantees, as checks of a ledger. What is right is worked out here, with none of Stockpot's code."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

_ACKNOWLEDGED = ("resumed", "buffered", "noop")
_CLOCK_GRAIN = 0.001  # of an event's time


@dataclass(frozen=True)
class Violation:
    check: str
    subject: str
    detail: str

    def __str__(self):
        return f"{self.check}: {self.subject}: {self.detail}"


def violations(ledger):
    found = [Violation("processes", "the deployment", crash) for crash in ledger.crashes]
    if ledger.open_workflows:
        found.append(Violation("processes", "Temporal", f"{ledger.open_workflows} workflows are still running"))
    for order in ledger.orders:
        case = _Case(ledger, order)
        for check in (outputs, callbacks, reruns, keys, children, timers, logs):
            found += [Violation(check.__name__, order.name, detail) for detail in check(case)]
    return found


class _Case:
    """The part of a ledger that is about one order."""

    def __init__(self, ledger, order):
        self.order = order
        self.accepted = ledger.accepted.get(order.name, [])
        self.calls = [call for call in ledger.calls if call.order == order.name]
        self.callbacks = [callback for callback in ledger.callbacks if callback.order == order.name]
        self.runs = [run for run in ledger.runs if run.input["order"] == order.name]
        self.roots = [run for run in self.runs if run.recipe == "order"]
        self.output = (self.roots[0].output if self.roots else None) or {}
        self.gave_up = bool(self.calls_of("give_up"))

    def calls_of(self, step):
        return [call for call in self.calls if call.step == step]

    def is_reply_to(self, step, value):
        return any(call.receipt and value == {"receipt": call.receipt} for call in self.calls_of(step))

    def events(self, type):
        """Each with the step that its node is known as outside."""
        for run in self.runs:
            for event in run.events:
                if event["type"] == type:
                    yield (f"note {run.input['about']}" if run.recipe == "audit" else event["nodeId"]), event


def outputs(case):
    """An order is one run. It and its children complete, having made the right calls, with the service's replies."""
    order, ids = case.order, [run.id for run in case.roots]
    if len(ids) != 1 or case.accepted != ids * 2:
        yield f"its two requests were accepted as {case.accepted}, and its runs are {ids}"
    for run in case.runs:
        if run.status != "completed":
            yield f"{run.recipe} {run.id} is {run.status}: {run.error}"
        elif run.recipe == "audit" and not case.is_reply_to(f"note {run.input['about']}", run.output):
            yield f"audit {run.id} gave {run.output}"
    steps = {"reserve", order.size_step, "rested", order.shipping_step, "pay", "close", *order.box_steps}
    steps |= {f"note {step}" for step in ("reserve", *order.box_steps)}
    if order.shipping == "late" or (order.shipping == "close" and case.gave_up):
        steps.add("give_up")
    if wrong := steps ^ {call.step for call in case.calls}:
        yield f"these steps were left out or uncalled for: {sorted(wrong)}"
    places = {"reserve": "reserve", "sized": order.size_step, "close": "close"}
    places |= {"shipped": "give_up"} if case.gave_up else {}
    for place, step in places.items():
        if not case.is_reply_to(step, case.output.get(place)):
            yield f"`{place}` is {case.output.get(place)}, which is no reply to {step}"
    boxes = case.output.get("boxes", [])
    if len(boxes) != order.boxes or not all(map(case.is_reply_to, order.box_steps, boxes)):
        yield f"`boxes` is {boxes}, and should be the replies to {order.box_steps}"


def callbacks(case):
    """Of a task's callbacks and its timeout exactly one counts, and the answers to the callbacks say which."""
    for step, place in (("pay", "pay"), (case.order.shipping_step, "shipped")):
        sent = [callback for callback in case.callbacks if callback.step == step]
        winner = next((callback for callback in sent if callback.result == case.output.get(place)), None)
        timed_out = step == "rush" and case.gave_up
        if (winner is not None) == timed_out:
            yield f"{step} gave {case.output.get(place)}, and {'timed' if timed_out else 'did not time'} out"
        resumes = sum(resumed == step for resumed, _ in case.events("node-resumed"))
        if resumes != (0 if timed_out else 1):
            yield f"{step} was resumed {resumes} times"
        for callback in sent:
            if callback.answer not in _ACKNOWLEDGED:
                yield f"`{callback.result}` was answered {callback.answer}"
            elif callback is winner:
                # After several tries, `noop` can be the answer to a repeat of one whose own answer was lost.
                if callback.answer == "noop" and callback.tries == 1:
                    yield f"`{callback.result}` was answered noop, but took effect"
            elif callback.answer != "noop":
                yield f"`{callback.result}` was answered {callback.answer}, but had no effect"
            elif winner and callback.answered_at < winner.sent_at:
                yield f"`{callback.result}` was acknowledged before `{winner.result}` was sent, but lost to it"


def reruns(case):
    """A node is not called again once its completion is in the log."""
    for step, event in case.events("node-completed"):
        for call in case.calls_of(step):
            if (after := call.at - _time_of(event)) > _CLOCK_GRAIN:
                yield f"{step} was called {after:.3f} s after it had completed"


def keys(case):
    """The attempts of a step share a key, and no other step has it."""
    pairs = {(call.step, call.key) for call in case.calls}
    for step, count in Counter(step for step, _ in pairs).items():
        if count > 1:
            yield f"{step} was called under {count} keys"
    for key, count in Counter(key for _, key in pairs).items():
        if count > 1:
            yield f"{count} steps share the key {key}"


def children(case):
    """Each trigger fires once for each of its events, and `call` starts one child."""
    expected = Counter(["invoice", "reserve", *case.order.box_steps])
    for root in case.roots:
        own = [run for run in case.runs if run.parent == root.id]
        started = Counter(run.input.get("about", run.recipe) for run in own)
        if started != expected:
            yield f"children missing: {list(expected - started)}; in excess: {list(started - expected)}"
        logged = [event["childRunId"] for event in root.events if event["type"] == "child-started"]
        if sorted(logged) != sorted(run.id for run in own):
            yield f"the log has the children {logged}, and the API {[run.id for run in own]}"


def timers(case):
    """A delay is not cut short."""
    before, after = case.calls_of(case.order.size_step), case.calls_of("rested")
    if before and after and (gap := after[0].at - before[0].at) < case.order.rest:
        yield f"a delay of {case.order.rest} s took {gap:.3f} s"


def logs(case):
    """A log counts from 1, says nothing twice, and has the end of whatever it has the start of."""
    for run in case.runs:
        numbers = [event["seq"] for event in run.events]
        if numbers != list(range(1, run.last_seq + 1)):
            yield f"{run.id} has the events {numbers} of {run.last_seq}"
        facts = Counter(
            (event["type"], event.get("nodeId"), event.get("childRunId"), event.get("attemptCount"))
            for event in run.events
        )
        if repeated := [fact for fact, count in facts.items() if count > 1]:
            yield f"{run.id} repeats {repeated}"
        types = [event["type"] for event in run.events]
        if types[:1] != ["execution-started"] or "execution-completed" not in types:
            yield f"{run.id} lacks the start or the end of its execution"
        if unmatched := _nodes_in(run, "node-started") ^ _nodes_in(run, "node-completed", "node-failed"):
            yield f"{run.id} has only the start or only the end of {sorted(unmatched)}"
    logged = {step for step, _ in case.events("node-started")}
    if unlogged := {call.step for call in case.calls} - logged:
        yield f"no log has the start of {sorted(unlogged)}"


def _nodes_in(run, *types):
    return {event["nodeId"] for event in run.events if event["type"] in types}


def _time_of(event):
    return datetime.fromisoformat(event["time"]).timestamp()
