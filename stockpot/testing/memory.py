"""What a case's recipes remember. It is the store's own SQL, on a database in memory."""

from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import Connection, StaticPool, create_engine

from stockpot.engine.simulator import SimulatedRun
from stockpot.engine.step import Call
from stockpot.errors import BadValue, suggest
from stockpot.language.plan import Plan
from stockpot.memory.changes import Change, Scope
from stockpot.memory.marks import marks_of
from stockpot.memory.takings import Taker, Taking, is_called, taker_of
from stockpot.store import tables
from stockpot.store.memory import entries, items, overview, values
from stockpot.testing.cases import Case
from stockpot.values import Json, dotted

T = TypeVar("T")
_TENANT = "default"


class OfflineMemory:
    def __init__(self, plan: Plan, case: Case, runs: dict[str, SimulatedRun], now: float) -> None:
        self._plan, self._runs = plan, runs
        # Each real call has a thread of its own, but they take turns.
        self._engine = create_engine("sqlite://", poolclass=StaticPool, connect_args={"check_same_thread": False})
        _check_seen(plan, case)
        with self._engine.begin() as db:
            tables.metadata.create_all(db, [tables.state, tables.seen, tables.receipts], checkfirst=False)
            for key, value in case.state.items():
                values.apply(db, _TENANT, plan.main, Change(key, "set", value), now)
            for key, value in case.tenant_state.items():
                values.apply(db, _TENANT, plan.main, Change(key, "set", value, scope="tenant"), now)
            for key, identities in case.seen.items():
                items.take(db, _TENANT, plan.main, Taker("an earlier run", key), Taking(marks_of(identities)), now)

    def change(self, call: Call, change: Change, now: float) -> Json:
        return self._transact(lambda db: values.apply_once(db, call, change, now))

    def take(self, call: Call, taking: Taking, now: float) -> list[str]:
        run, links = self._runs[call.run_id], []
        plan = run.engine.plan
        while run.parent and is_called(link := run.parent.children[run.id]):
            links.append(link)
            run = run.parent
        return self._transact(lambda db: items.take_once(db, call, taker_of(call, plan, run.id, links), taking, now))

    def values(self, scope: Scope, now: float) -> dict[str, Json]:
        selection = overview.Selection(_TENANT, self._plan.main if scope == "recipe" else None, scope)
        page = self._transact(lambda db: overview.search(db, selection, None, entries.KEYS, now))
        return {row.key: row.value for row in page.items if row.kind == "state"}

    def close(self) -> None:
        self._engine.dispose()

    def _transact(self, work: Callable[[Connection], T]) -> T:
        with self._engine.begin() as db:
            return work(db)


def _check_seen(plan: Plan, case: Case) -> None:
    nodes = [(at, node) for at, node in plan.program.graph.places() if node.use == "dedupe"]
    keys = [str(node.settings.get("key") or dotted(each for each in at if each != "nodes")) for at, node in nodes]
    for key in () if any("{" in each for each in keys) else case.seen:
        if key not in keys:
            raise BadValue(f"`seen` names `{key}`, which is not the path or `key` of a `dedupe`.{suggest(key, keys)}")
