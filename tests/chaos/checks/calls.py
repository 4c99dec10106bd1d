"""Which calls were made, when, and under which keys."""

from collections import Counter, defaultdict

from tests.chaos.checks.case import CLOCK_GRAIN, STRAGGLE, by_attempt, logged, time_of
from tests.chaos.checks.sagas import saga_steps
from tests.chaos.script import MODEL_STEPS

_STEPS = {
    "callback": ["job"],
    "poll": ["job"],
    "progress": ["job"],
    "local": ["first", "middle", "last"],
    "pause": ["first"],
    "retry": ["first", "job"],
    "checkpoint": ["first", "job"],
    "agent": ["turn"],
}
_ONLY_STEP = {"audit": "note", "reserve": "hold"}
_LISTS = {"order": "boxes", "batch": "dishes", "burst": "jobs"}
_AFTER_A_LOCAL_STEP = {"first": "middle", "last": "close"}


def outputs(case):
    """An order is one run. It and its children end as meant, after the right calls, with the service's replies."""
    accepted, ids = case.ledger.accepted.get(case.order.name, []), [run.id for run in case.roots]
    if len(ids) != 1 or accepted != ids * 2:
        yield f"its two requests were accepted as {accepted}, and its runs are {ids}"
    if not ids:
        return
    for run in case.runs:
        if run.status != case.ends_of(run)[-1]:
            yield f"{run.recipe} {run.id} is {run.status}: {run.error}"
        elif run.recipe in _ONLY_STEP and not case.is_reply_to(_ONLY_STEP[run.recipe], run.output, run):
            yield f"{run.recipe} {run.id} gave {run.output}"
    if wrong := (_steps_of_a_saga(case) if case.order.kind == "saga" else {"close", *_steps(case)}) ^ {
        call.step for call in case.calls
    }:
        yield f"these steps were left out or uncalled for: {sorted(wrong)}"
    for step, value in _replies(case):
        if not case.is_reply_to(step, value, case.root):
            yield f"the output has {value}, which is no reply to {step}"
    place = _LISTS.get(case.order.kind)
    if place and (count := len(case.output.get(place, []))) != case.order.size:
        yield f"`{place}` has {count} items of {case.order.size}"


def _steps_of_a_saga(case):
    ends = case.order.ends
    steps = {step for attempt, end in enumerate(ends, 1) for step in saga_steps(attempt, end)}
    return steps | ({"page"} if "failed" in ends else set())


def _steps(case):
    """Those before `close`."""
    match case.order.kind:
        case "order":
            steps = ["reserve", case.size_step, "rested", case.shipping_step, "pay", "note"]
            return [*steps, *case.item_steps("pack[{}].box"), *_after_a_timeout(case, "rush", "give_up")]
        case "event":
            return _after_a_timeout(case, "first", "missed")
        case "race":
            return ["missed"] if case.order.style == "late" or case.logged("node-completed", "first.late") else []
        case "memory":
            return case.item_steps("counts[{}].tell")
        case "desk":
            return [*MODEL_STEPS, "hold", "repay"]
        case "burst":
            return case.item_steps("jobs[{}].job")
        case "batch":
            return case.item_steps("dishes[{}].wash") + case.item_steps("dishes[{}].dry")
        case kind:
            return _STEPS.get(kind, [])


def _after_a_timeout(case, wait, step):
    return [step] if case.order.style == "late" or case.logged("node-failed", wait) else []


def _replies(case):
    """Each step whose reply belongs in the output, with what is in its place."""
    kind, output = case.order.kind, case.output
    if kind == "saga":
        yield from ((step, output.get(step)) for step in ("flight", "deposit") if case.root.status == "completed")
        return
    yield from ((step, output.get(step)) for step in ("close", *_STEPS.get(kind, [])) if step not in ("job", "turn"))
    if kind == "order":
        yield from [("reserve", output.get("reserve")), (case.size_step, output.get("sized"))]
        yield from zip(case.item_steps("pack[{}].box"), output.get("boxes", []), strict=False)
        yield from [("give_up", output.get("shipped"))] if case.calls_of("give_up") else []
    for index, dish in enumerate(output.get("dishes", [])):
        yield from ((f"dishes[{index}].{step}", dish.get(step)) for step in ("wash", "dry"))


def reruns(case):
    """A node is not called again once its completion is in the log."""
    for call, after, is_excused in late_calls(case):
        if not is_excused:
            yield f"{call.step} was called {after:.3f} s after it had completed"


def late_calls(case):
    for run in case.runs:
        for attempt, event in _completions(run):
            completed_at = _completed_at(case, event)
            for call in case.calls_of(event["nodeId"], run):
                if call.attempt in (None, attempt) and (after := call.at - completed_at) > CLOCK_GRAIN:
                    yield call, after, _is_straggler(case, run, call, completed_at)


def _completions(run):
    for attempt, events in enumerate(by_attempt(run), 1):
        yield from ((attempt, event) for event in events if event["type"] == "node-completed")


def _completed_at(case, event):
    """An event has the workflow's time, which lags during a local call. There the next step's call shows the end."""
    if case.order.kind == "local" and (following := _AFTER_A_LOCAL_STEP.get(event["nodeId"])):
        return min((call.at for call in case.calls_of(following)), default=float("inf"))
    return time_of(event)


def _is_straggler(case, run, call, completed_at):
    """A worker that was frozen or cut off may yet send a call that it holds, and that another has since made.

    Temporal hands calls to the open polls of such a worker, so the node can also have started during the outage.
    """
    starts = logged(run, "node-started", call.step)
    is_repeat = any(other.key == call.key and other.at < call.at for other in case.calls_of(call.step, run))
    return is_repeat and any(
        outage.kind in ("freeze", "cut")
        and outage.target.startswith("worker")
        and any(time_of(start) <= outage.ended for start in starts)
        and outage.began <= completed_at
        and call.at <= outage.ended + STRAGGLE
        for outage in case.ledger.outages
        if outage.ended
    )


def keys(case):
    """The attempts of a step share a key, and no other step has it. A model is sent none."""
    uses = {(call.run, call.step, call.attempt, call.key) for call in case.calls if call.step not in MODEL_STEPS}
    for (_, step, _), count in Counter(use[:-1] for use in uses).items():
        if count > 1:
            yield f"{step} was called under {count} keys"
    triples = {(run, step, key) for run, step, _, key in uses}
    for key, count in Counter(key for *_, key in triples).items():
        if count > 1:
            yield f"{count} steps share the key {key}"


def timers(case):
    """Neither a delay nor a timeout is cut short, and a wait keeps its deadline."""
    order = case.order
    before, after = case.calls_of(case.size_step), case.calls_of("rested")
    if before and after and (gap := after[0].at - before[0].at) < order.rest:
        yield f"a delay of {order.rest} s took {gap:.3f} s"
    step = "first" if order.kind == "event" else "rush"
    for paused, failed in zip(case.logged("node-paused", step), case.logged("node-failed", step), strict=False):
        if (gap := time_of(failed) - time_of(paused)) < order.patience - 2 * CLOCK_GRAIN:
            yield f"{step} timed out after {gap:.3f} s of {order.patience}"
    shown = defaultdict(set)
    for seen in case.deadlines:
        shown[seen.run, seen.attempt, seen.step].add(seen.expires_at)
    for (*_, step), deadlines in shown.items():
        if len(deadlines) > 1:
            yield f"{step} had the deadlines {sorted(deadlines, key=str)}"


def pauses(case):
    """A node that becomes due while its run is paused is not called until `resume`."""
    if case.order.kind == "pause":
        resumed_at = min((command.sent_at for command in case.commands_of("resume")), default=float("inf"))
        if any(call.at < resumed_at for call in case.calls_of("close")):
            yield "close was called while the run was paused"
