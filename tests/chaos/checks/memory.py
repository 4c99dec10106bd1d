"""What the runs of `memory` share. These checks take the whole ledger."""

from collections import Counter

from tests.chaos.checks.case import CLOCK_GRAIN, logged, time_of

_GAP = 0.5  # as in recipes/memory.yaml
_LAG = 5  # the most seconds from a call's turn to its arrival, while nothing is wrong


def counters(ledger):
    """Every `add` counts once, so the sums are 1, 2, 3 and so on, and the last is what is stored."""
    sums = Counter(number for run in _completed(ledger) for number in run.output["counts"])
    adds = sum(order.size for order in ledger.orders if order.kind == "memory")
    expected = Counter(range(1, adds + 1))
    if sums != expected:
        yield f"of {adds} adds none gave {sorted(expected - sums)}; in excess: {sorted(sums - expected)}"
    if ledger.counter != adds:
        yield f"the counter is {ledger.counter} after {adds} adds"


def dedupes(ledger):
    """Every item goes to exactly one of the runs that list it."""
    runs = _completed(ledger)
    for run in runs:
        if (fresh := run.output["fresh"]) != [ticket for ticket in run.input["tickets"] if ticket in fresh]:
            yield f"{run.id} got {fresh} out of {run.input['tickets']}"
    takers = Counter(ticket for run in runs for ticket in run.output["fresh"])
    for ticket in sorted({ticket for run in runs for ticket in run.input["tickets"]}):
        if takers[ticket] != 1:
            yield f"the item {ticket} went to {takers[ticket]} runs"


def _completed(ledger):
    return [run for run in ledger.runs if run.recipe == "memory" and run.status == "completed"]


def throttles(ledger):
    """The calls can have had turns that are a gap apart.

    The service sees only when a call arrives, which is at some time after its turn. So no span of time may hold more
    calls, from the earliest that their turns can have been to their arrivals, than it has room for turns.
    """
    spans = sorted(_spans(ledger))
    for index, (began, _) in enumerate(spans):
        for gaps, ended in enumerate(sorted(arrival for _, arrival in spans[index:])):
            if gaps and ended - began < gaps * _GAP - CLOCK_GRAIN:
                yield f"{gaps + 1} calls had their turns within {ended - began:.3f} s, from {began:.3f}"
                return


def _spans(ledger):
    runs = {run.id: run for run in ledger.runs if run.recipe == "memory"}
    for call in ledger.calls:
        if call.run in runs and call.step.endswith(".tell"):
            started = min(map(time_of, logged(runs[call.run], "node-started", call.step)), default=0)
            yield started if _may_be_held_up(ledger, call) else max(started, call.at - _LAG), call.at


def _may_be_held_up(ledger, call):
    """After its turn a call needs its worker, and the store, which it asks whether it is still wanted."""
    return any(
        outage.began <= call.at <= (outage.ended or call.at) + _LAG
        for outage in ledger.outages
        if outage.target in ("postgres", "worker-1 to postgres")
        or (outage.kind == "freeze" and outage.target.startswith("worker"))
    )
