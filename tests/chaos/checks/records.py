"""What the API says of a run's past."""

from collections import Counter

from tests.chaos.checks.case import AGENT, CLOCK_GRAIN, by_attempt, logged, time_of

_CAUSES = {"upgrade": "upgrade", "restore": "loss"}
"""For each reason for a recovery that the drill gives, its fault."""


def logs(case):
    """A log counts from 1, says nothing twice, and has the end of whatever it has the start of."""
    for run in case.runs:
        numbers = [event["seq"] for event in run.events]
        if numbers != list(range(1, run.last_seq + 1)):
            yield f"{run.id} has the events {numbers} of {run.last_seq}"
        if run.recipe == AGENT:
            continue
        for events in by_attempt(run):
            yield from (f"{run.id} {fault}" for fault in _judge(events))
        completions = Counter(event["nodeId"] for event in logged(run, "node-completed"))
        # A saga's retry repeats what was undone, and `undos` knows which steps those are.
        if run.recipe != "saga" and (again := [step for step, count in completions.items() if count > 1]):
            yield f"{run.id} completed {again} more than once"
        called = {call.step for call in case.calls if call.run == run.id and call.key}
        if unlogged := called - _steps_in(run.events, "node-started"):
            yield f"{run.id} has not logged the start of {sorted(unlogged)}"


def _judge(events):
    facts = Counter(
        (event["type"], event.get("nodeId"), event.get("childRunId"), event.get("attemptCount"))
        for event in events
        if event["type"] != "execution-recovered"
    )
    if repeated := [fact for fact, count in facts.items() if count > 1]:
        yield f"repeats {repeated}"
    types = [type for type, *_ in facts]
    if types[:1] != ["execution-started"] or "execution-completed" not in types:
        yield "lacks the start or the end of its execution"
    started, finished = _steps_in(events, "node-started"), _steps_in(events, "node-completed", "node-failed")
    if unmatched := (started - _steps_in(events, "node-canceled") - finished) | (finished - started):
        yield f"has only the start or only the end of {sorted(unmatched)}"


def _steps_in(events, *types):
    return {event["nodeId"] for event in events if event["type"] in types}


def attempts(case):
    """Only `retry` begins a new attempt, and each ends as the drill meant it to."""
    for run in case.runs:
        expected = case.ends_of(run)
        if run.attempt != len(expected):
            yield f"{run.id} is at attempt {run.attempt}"
        endings = [event["status"] for event in logged(run, "execution-completed")]
        if run.recipe != AGENT and run.status == expected[-1] and endings != expected:
            yield f"the attempts of {run.id} ended as {endings}"


def _is_canceled_unmoved(case):
    """After a loss, `cancel` may come before the recovery, which then has nothing to carry on."""
    cancels = [command.sent_at for command in case.commands_of("cancel")]
    losses = [each.began for each in case.ledger.outages if each.kind == "loss" and cancels and each.began < cancels[0]]
    if not (losses and case.order.held_for.startswith("loss")):
        return False
    since = {event["type"] for event in by_attempt(case.root)[0] if time_of(event) > max(losses)}
    return since == {"node-canceled", "execution-completed"}


def recoveries(case):
    """A run that was held across an upgrade or a loss says that it was recovered, and none is without such a cause."""
    for run in case.runs:
        for event in logged(run, "execution-recovered"):
            reason, latest = event.get("reason"), time_of(event) + CLOCK_GRAIN
            if not any(each.kind == _CAUSES.get(reason) and each.began <= latest for each in case.ledger.outages):
                yield f"{run.id} was recovered for the reason `{reason}`, which the drill had not given"
    # A held delivery's run has ended already.
    if case.order.held_for and case.order.kind != "delivery" and not _is_canceled_unmoved(case):
        reasons = [event.get("reason") for event in logged(case.root, "execution-recovered")]
        if not any(_CAUSES.get(reason) == case.order.held_for.split()[0] for reason in reasons):
            yield f"it was in flight at the {case.order.held_for}, and logs the recoveries {reasons}"
