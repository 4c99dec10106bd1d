"""How much a drill put Stockpot through."""

from collections import Counter


def figures(ledger):
    steps = {(call.order, call.step) for call in ledger.calls}
    refused = sum(call.receipt is None for call in ledger.calls)
    return {
        "runs accepted": len(ledger.accepted),
        "child runs": sum(run.parent is not None for run in ledger.runs),
        "events": sum(len(run.events) for run in ledger.runs),
        "continued as new": ledger.continued_as_new,
        "kills": _tally(process for process, _ in ledger.kills),
        "callbacks": _tally(callback.kind for callback in ledger.callbacks),
        "callback answers": _tally(str(callback.answer) for callback in ledger.callbacks),
        "callbacks sent again": sum(callback.tries > 1 for callback in ledger.callbacks),
        "calls": len(ledger.calls),
        "calls repeated after a 503": refused,
        "calls repeated after a kill": len(ledger.calls) - len(steps) - refused,
    }


def _tally(kinds):
    return dict(sorted(Counter(kinds).items()))
