"""What follows a saga's failure or cancellation: its undos, its `finally`, and the run that its end starts."""

from itertools import pairwise

from tests.chaos.checks.case import PAGER

_ROOMS = ["stay.rooms[1].room", "stay.rooms[0].room"]
_BOOKINGS = [*_ROOMS, "stay.hotel", "deposit", "flight"]
"""In the order of their undos."""
_UNDOS = [f"{step}.undo" for step in _BOOKINGS]
_REPORT = "finally.report"


def saga_steps(attempt, end):
    """The calls of one attempt. `deposit` is never undone, so it is made only once."""
    steps = [step for step in ("lounge", *_BOOKINGS) if step != "deposit" or attempt == 1]
    return [*steps, *([] if end == "canceled" else ["stay.pay"]), *([] if end == "completed" else _UNDOS), _REPORT]


def undos(case):
    """Each attempt that does not complete undoes what was booked and nothing else, in order. Its `finally` is last."""
    if case.order.kind != "saga":
        return
    for attempt, end in enumerate(case.order.ends, 1):
        yield from (f"in attempt {attempt}, {fault}" for fault in _judge(case, attempt, end))
    for step in sorted({call.step for call in case.calls} - {"deposit.undo"}):
        uses = {(call.key, call.attempt) for call in case.calls_of(step, case.root)}
        if len(uses) > len({key for key, _ in uses}):
            yield f"{step} kept its key after the retry"
    expected = [] if case.order.ends[-1] == "completed" else ["deposit.undo"]
    if case.root.cleanup_errors != expected:
        yield f"`cleanupErrors` has {case.root.cleanup_errors}, and the undos that failed are {expected}"


def _judge(case, attempt, end):
    calls = [call for call in case.calls if call.attempt == attempt]
    began = {call.step: call.at for call in sorted(calls, key=lambda call: -call.at)}
    if wrong := began.keys() ^ set(saga_steps(attempt, end)):
        yield f"these steps were left out or uncalled for: {sorted(wrong)}"
        return
    for before, after in pairwise(step for step in ("stay.pay", *_UNDOS, _REPORT) if step in began):
        if began[after] < began[before]:
            yield f"{after} came before {before}"
    for call in calls:
        if call.step == _REPORT and call.about != end:
            yield f"`finally` saw the status {call.about}, and the end was to be {end}"
        if call.step in _UNDOS and call.about not in _receipts(case, call.step.removesuffix(".undo"), attempt):
            yield f"{call.step} was for {call.about}, which is not what that node had booked"
    if end != "completed":
        callback = next(iter(case.callbacks[attempt - 1 :]), None)
        if not callback or began["deposit.undo"] < callback.sent_at:
            yield "the undos went on without the callback of stay.hotel.undo"
        elif callback.answer != "resumed" and (callback.answer, callback.tries > 1) != ("noop", True):
            yield f"the callback of stay.hotel.undo was answered {callback.answer}"


def _receipts(case, step, attempt):
    attempt = 1 if step == "deposit" else attempt
    return [call.receipt for call in case.calls_of(step) if call.attempt == attempt and call.receipt]


def ends(case):
    """Each failure of a saga starts one run, which is told of that failure. No other end starts any."""
    expected = [attempt for attempt, end in enumerate(case.order.ends, 1) if end == "failed"]
    told = sorted((_attempt_told(run.input) for run in case.runs if run.recipe == PAGER), key=str)
    if told != expected:
        yield f"the attempts {expected} failed, and runs were started for {told}"


def _attempt_told(input):
    error = input["error"] or {}
    if (input["status"], error.get("nodeId")) != ("failed", "stay.pay"):
        return input
    return error.get("details", {}).get("body", {}).get("attempt")
