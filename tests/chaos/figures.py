"""How much a drill put Stockpot through."""

from collections import Counter

from tests.chaos.checks.calls import late_calls
from tests.chaos.checks.case import PAGER, cases_of, logged


def figures(ledger):
    steps = {(call.run, call.step, call.attempt) for call in ledger.calls}
    refused = sum(call.receipt is None for call in ledger.calls)
    recoveries = (event for run in ledger.runs for event in logged(run, "execution-recovered"))
    races = (event for run in ledger.runs if run.recipe == "race" for event in logged(run, "node-completed", "first"))
    return {
        "runs accepted": len(ledger.accepted),
        "kinds": _tally(order.kind for order in ledger.orders if order.name in ledger.accepted),
        "child runs": sum(run.parent is not None for run in ledger.runs),
        "restored runs": sum(run.restored_from is not None for run in ledger.runs),
        "events": sum(len(run.events) for run in ledger.runs),
        "continued as new": ledger.continued_as_new,
        "kills": _targets(ledger, "kill"),
        "freezes": _targets(ledger, "freeze"),
        "cuts": _targets(ledger, "cut"),
        "losses of Temporal": sum(_targets(ledger, "loss").values()),
        "upgrades": _targets(ledger, "upgrade").get("end", 0),
        "recoveries": _tally(str(event.get("reason")) for event in recoveries),
        "callbacks": _tally(callback.kind for callback in ledger.callbacks),
        "callback answers": _tally(str(callback.answer) for callback in ledger.callbacks),
        "callbacks sent again": sum(callback.tries > 1 for callback in ledger.callbacks),
        "commands": _tally(command.type for command in ledger.commands),
        "events by key": _tally(announcement.answer for announcement in ledger.announcements),
        "races won": _tally(event["slot"] for event in races),
        "undos": sum(step.endswith(".undo") for _, step, _ in steps),
        "runs started by an end": sum(run.recipe == PAGER for run in ledger.runs),
        "adds": ledger.counter,
        "replies of the model": len(ledger.rounds),
        "exchanges remembered": sum(map(len, ledger.memories.values())),
        "polls": len(ledger.polls),
        "delivery attempts": len(ledger.deliveries),
        "calls": len(ledger.calls),
        "calls repeated after a refusal": refused,
        "calls repeated after a fault": len(ledger.calls) - len(steps) - refused,
        "late calls excused": sum(is_excused for case in cases_of(ledger) for *_, is_excused in late_calls(case)),
    } | ({} if ledger.blobs_in_s3 is None else {"blobs in S3": ledger.blobs_in_s3})


def _targets(ledger, kind):
    return _tally(outage.target for outage in ledger.outages if outage.kind == kind)


def _tally(kinds):
    return dict(sorted(Counter(kinds).items()))
