"""What runs share in the store, on the virtual clock."""

from collections import Counter
from functools import cached_property

from sqlalchemy import create_engine

from stockpot.memory.changes import Change
from stockpot.memory.marks import marks_of
from stockpot.memory.takings import Taking, is_called, taker_of
from stockpot.store import tables
from stockpot.store.memory import items, values


class Memory:
    """The store's own SQL, on a database in memory."""

    @cached_property
    def db(self):
        db = create_engine("sqlite://").connect()
        tables.metadata.create_all(db, [tables.state, tables.seen, tables.receipts], checkfirst=False)
        return db

    def answer(self, run, call, now):
        if call.component == "state":
            return values.apply_once(self.db, call, Change(**call.settings), now)
        root, links, listed = run, [], list(dict.fromkeys(call.settings["items"]))
        while root.parent and is_called(link := root.parent.children[root.id]):
            root, links = root.parent, [*links, link]
        taker, marks = taker_of(call, run.engine.plan, root.original, links), marks_of(listed)
        taken = items.take_once(self.db, call, taker, Taking(marks, call.settings.get("key")), now)
        return [item for item, mark in zip(listed, marks, strict=True) if mark in taken]


class Throttles:
    """Every call that has to wait is put off, however soon its turn is."""

    def __init__(self):
        self.next_turns, self.turns = Counter(), {}

    def wait_for(self, call, now):
        if call.id not in self.turns:
            self.turns[call.id] = max(self.next_turns[call.spacing.throttle], now)
            self.next_turns[call.spacing.throttle] = self.turns[call.id] + call.spacing.seconds
        return max(self.turns[call.id] - now, 0)
