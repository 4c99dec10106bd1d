"""What came from outside and was acknowledged: it counts, once, and of rivals only one."""

from tests.chaos.checks.case import CLOCK_GRAIN, time_of

_ACKNOWLEDGED = ("resumed", "buffered", "noop")
_HEARD = {
    "event": ["first bell", "second bell", "the card"],
    "retry": ["the bell"],
    "race": ["first half", "second half"],
}


def callbacks(case):
    """Of a task's callbacks, its polls and its timeout exactly one counts, and the callbacks' answers say which."""
    for step, value in _tasks(case):
        sent = [callback for callback in case.callbacks if callback.step == step]
        winner = next((callback for callback in sent if callback.result == value), None)
        timed_out = step == "rush" and bool(case.calls_of("give_up"))
        if not case.order.is_polled and (winner is not None) == timed_out:
            yield f"{step} gave {_brief(value)}, and {'timed' if timed_out else 'did not time'} out"
        # After a retry, an answer that the first attempt had not read may be used without a pause.
        allowed = (0,) if timed_out else (0, 1) if case.order.kind == "retry" else (1,)
        if (resumes := len(case.logged("node-resumed", step))) not in allowed:
            yield f"{step} was resumed {resumes} times"
        for callback in sent:
            yield from (f"`{_brief(callback.result)}` {fault}" for fault in _judge(case, callback, winner))


def _tasks(case):
    """Each step that waits for a task, with what the output has in its place."""
    output = case.output
    match case.order.kind:
        case "order":
            return [("pay", output.get("pay")), (case.shipping_step, output.get("shipped"))]
        case "burst":
            results = dict(enumerate(output.get("jobs", [])))
            return [(step, results.get(index)) for index, step in enumerate(case.item_steps("jobs[{}].job"))]
        case "desk":
            return [("repay", run.output) for run in case.runs if run.recipe == "refund"]
        case "callback" | "poll" | "progress" | "retry" | "checkpoint":
            return [("job", output.get("job"))]
    return []


def _judge(case, callback, winner):
    # Those that beat the first reply cannot be tested by `done` yet, so each of them is kept.
    for_a_loser = ("noop", "buffered") if case.order.kind == "progress" else ("noop",)
    if callback.answer not in _ACKNOWLEDGED:
        yield f"was answered {callback.answer}"
    elif callback is winner:
        # After several tries, `noop` can be the answer to a repeat of one whose own answer was lost.
        if callback.answer == "noop" and callback.tries == 1:
            yield "was answered noop, but took effect"
    elif callback.answer not in for_a_loser:
        yield f"was answered {callback.answer}, but had no effect"
    elif winner and winner.sent_at > callback.answered_at:
        yield f"was acknowledged before `{_brief(winner.result)}` was sent, but lost to it"


def _brief(value):
    return str(value)[:60]


def polls(case):
    """A task that is polled gives what a poll was told, unless a callback came first."""
    results = [each.result for each in (*case.polls, *case.callbacks) if each.result]
    if case.order.is_polled and case.output.get("job") not in results:
        yield f"job gave {case.output.get('job')}, which is none of {results}"


def commands(case):
    """A command is accepted, unless it is a rival decision, and is then confirmed."""
    retried_at = max((command.sent_at for command in case.commands_of("retry")), default=0)
    for command in case.commands:
        if command.answer != "accepted":
            if case.order.kind != "approval" or command.answer not in ("not_waiting", "run_ended"):
                yield f"`{command.type}` was answered {command.answer}"
        # An attempt may end before it has read an answer. That the next one uses it shows in the output.
        elif command.state != "confirmed" and (command.type == "cancel" or command.sent_at >= retried_at):
            yield f"`{command.type}` was accepted, but is {command.state}"


def events(case):
    """Each event is taken by one wait, in order. Of an event and its wait's timeout one wins: the earlier."""
    expected = _HEARD.get(case.order.kind)
    if expected and case.output.get("heard") != expected:
        yield f"the waits gave {case.output.get('heard')}, and the events were {expected}"
    if case.order.kind != "event":
        return
    completed, failed = case.logged("node-completed", "first"), case.logged("node-failed", "first")
    if len(completed) + len(failed) != 1:
        yield f"the wait completed {len(completed)} times and timed out {len(failed)} times"
    bell = next((command for command in case.commands if command.payload.get("payload") == expected[0]), None)
    for paused in case.logged("node-paused", "first") if failed and bell and bell.answered_at else ():
        if (lead := time_of(paused) + case.order.patience - bell.answered_at) > CLOCK_GRAIN:
            yield f"the event was acknowledged {lead:.3f} s before the deadline, but the timeout won"


def races(case):
    """Of a keyed event and a delay one wins: the earlier. An event that is sent twice is one event."""
    if case.order.kind != "race":
        return
    winners = [slot for slot in ("paid", "late") for _ in case.logged("node-completed", f"first.{slot}")]
    slots = [event.get("slot") for event in case.logged("node-completed", "first")]
    if len(winners) != 1 or slots != winners:
        yield f"{winners} completed, and the race took the slots {slots}"
    for payload in _HEARD["race"]:
        sent = [each for each in case.announcements if each.payload == payload]
        if len({each.id for each in sent}) != 1 or sent[-1].answer != "duplicate":
            yield f"the two requests for `{payload}` were answered {[(each.id, each.answer) for each in sent]}"
    acknowledged_at = min((each.answered_at for each in case.announcements), default=float("inf"))
    delay = (case.logged(type, "first.late") for type in ("node-started", "node-completed"))
    for started, completed in zip(*delay, strict=False):
        if (lead := time_of(started, "dueAt") - acknowledged_at) > CLOCK_GRAIN:
            yield f"the event was acknowledged {lead:.3f} s before the delay was due, but the delay won"
        if (gap := time_of(completed) - time_of(started)) < case.order.patience - 2 * CLOCK_GRAIN:
            yield f"the delay won after {gap:.3f} s of {case.order.patience}"


def approvals(case):
    """One decision is accepted, and it is the one that the run acts on."""
    if case.order.kind not in ("approval", "retry"):
        return
    accepted = [command.payload for command in case.commands_of("approve") if command.answer == "accepted"]
    if len(accepted) != 1:
        yield f"{len(accepted)} decisions were accepted"
    review = case.output.get("review") or {}
    for decision in accepted:
        if any(review.get(key) != decision[key] for key in ("approved", "values")):
            yield f"the decision {decision} was accepted, but the node gave {review}"
    branch = case.output.get("branch")
    if case.order.kind == "approval" and branch != ("granted" if review.get("approved") else "denied"):
        yield f"the run took the branch `{branch}` after {review}"
