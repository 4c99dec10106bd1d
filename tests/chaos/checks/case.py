"""The part of a ledger that is about one order."""

from collections import defaultdict
from datetime import datetime

AGENT, PAGER = "stockpot.agent", "pager"
CLOCK_GRAIN = 0.001  # of an event's time
STRAGGLE = 60  # seconds after its outage within which a worker sends what it was holding
_NOTES = ("calls", "rounds", "callbacks", "polls", "commands", "announcements", "deliveries", "deadlines")


def cases_of(ledger):
    parts = defaultdict(lambda: {name: [] for name in (*_NOTES, "runs")})
    for name in _NOTES:
        for note in getattr(ledger, name):
            parts[note.order][name].append(note)
    by_id = {run.id: run for run in ledger.runs}
    for run in ledger.runs:
        owner = by_id.get({AGENT: run.parent, PAGER: (run.input or {}).get("runId")}.get(run.recipe), run)
        parts[(owner.input or {}).get("order")]["runs"].append(run)
    return [Case(ledger, order, **parts[order.name]) for order in ledger.orders]


class Case:
    def __init__(
        self, ledger, order, runs, calls, rounds, callbacks, polls, commands, announcements, deliveries, deadlines
    ):
        self.ledger, self.order, self.runs, self.rounds = ledger, order, runs, rounds
        self.calls, self.callbacks, self.polls, self.announcements = calls, callbacks, polls, announcements
        self.commands, self.deliveries, self.deadlines = commands, deliveries, deadlines
        self.roots = [run for run in runs if run.recipe == order.kind and not run.restored_from]
        self.copies = [run for run in runs if run.restored_from]
        self.root = self.roots[0] if self.roots else None
        self.output = (self.root and self.root.output) or {}

    @property
    def size_step(self):
        return "large" if self.order.amount > 50 else "small"

    @property
    def shipping_step(self):
        return "rush" if self.order.hurried else "ship"

    def item_steps(self, pattern):
        return [pattern.format(index) for index in range(self.order.size)]

    def ends_of(self, run):
        return self.order.ends if run.recipe == self.order.kind else ["completed"]

    def calls_of(self, step, run=None):
        return [call for call in self.calls if call.step == step and (run is None or call.run == run.id)]

    def commands_of(self, type):
        return [command for command in self.commands if command.type == type]

    def is_reply_to(self, step, value, run=None):
        return any(call.receipt and value == {"receipt": call.receipt} for call in self.calls_of(step, run))

    def logged(self, type, step):
        """In any of the order's runs but a restored one."""
        return [event for run in self.runs if not run.restored_from for event in logged(run, type, step)]


def logged(run, type, step=None):
    return [event for event in run.events if event["type"] == type and step in (None, event.get("nodeId"))]


def by_attempt(run):
    parts = [[]]
    for event in run.events:
        if event["type"] == "execution-started" and event.get("attempt", 1) > len(parts):
            parts.append([])
        parts[-1].append(event)
    return parts


def time_of(event, field="time"):
    return datetime.fromisoformat(event[field]).timestamp()
