"""Runs: making and finding them."""

import secrets
import time

from sqlalchemy import Connection, bindparam, insert, or_, select, update

from stockpot.errors import NotFound
from stockpot.events import ENDED
from stockpot.language.plan import Plan
from stockpot.store import plans, slots
from stockpot.store.dialect import RUN_MOVED, status_topic
from stockpot.store.packing import Packer, unpack
from stockpot.store.prepared import Among, Prepared
from stockpot.store.sql import AnyRow, Idempotency, Page, idempotency_columns, new_id, newest_first
from stockpot.store.tables import run_values, runs
from stockpot.values import Json

START_PATIENCE = 5.0
"""How long whoever made a run has to start it, before the reconciler does."""

LIVE = ("pending", "running", "paused")
_PACKED = ("input", "output", "reply")

_FIND = Prepared(select(runs).where(runs.c.id == bindparam("run")))
_BY_KEY = Prepared(select(runs).where(runs.c.tenant == bindparam("tenant"), runs.c.idempotency_key == bindparam("key")))
_ADD, _ADD_VALUES = Prepared(insert(runs).returning(runs)), Prepared(insert(run_values))
_CHANGE = Prepared(update(runs).where(runs.c.id == bindparam("run")))
_ITS_VALUES = run_values.c.run_id == bindparam("run")
_VALUE = {column.name: Prepared(select(column).where(_ITS_VALUES)) for column in run_values.c}
_CHANGE_VALUES = Prepared(update(run_values).where(_ITS_VALUES))
_PROGRESS = Prepared(
    select(runs.c.id, runs.c.last_seq, runs.c.status, runs.c.has_replied).where(runs.c.id.in_(bindparam("ids")))
)
_PARENT_IDS = Prepared(select(runs.c.id, runs.c.parent_id).where(runs.c.id.in_(bindparam("ids"))))
_BY_AGE = (runs.c.created_at, runs.c.id)
_CHILDREN = Prepared(select(runs).where(runs.c.parent_id == bindparam("run")).order_by(*_BY_AGE))
_CHILD_IDS = Prepared(
    select(runs.c.parent_id, runs.c.id).where(runs.c.parent_id.in_(bindparam("ids"))).order_by(*_BY_AGE)
)


def find(db: Connection, id: str) -> AnyRow | None:
    return _FIND.first(db, run=id)


def get(db: Connection, tenant: str | None, id: str) -> AnyRow:
    run = find(db, id)
    if run is None or tenant not in (None, run.tenant):
        raise NotFound(f"There is no run `{id}`.", code="run_not_found")
    return run


def value(db: Connection, id: str, name: str) -> Json:
    found = _VALUE[name].scalar(db, run=id)
    return unpack(db, None, found) if name in _PACKED else found


def change(db: Connection, id: str, **columns: Json) -> None:
    _CHANGE.run(db, run=id, **columns)
    is_milestone = "status" in columns or "has_replied" in columns
    db.info.setdefault(RUN_MOVED, set()).update([id, status_topic(id)] if is_milestone else [id])


def change_values(db: Connection, id: str, **columns: Json) -> None:
    _CHANGE_VALUES.run(db, run=id, **_packed(db, id, columns))


def _packed(db: Connection, id: str, values: dict[str, Json]) -> dict[str, Json]:
    packer = Packer(db)
    columns = {name: packer.value(value) if name in _PACKED else value for name, value in values.items()}
    packer.save(id)
    return columns


def plan_of(db: Connection, run: AnyRow) -> Plan:
    return plans.load(db, run.plan, run.recipe)


def add(db: Connection, values: dict[str, Json], **columns: Json) -> AnyRow:
    now = time.time()
    defaults = {
        "id": new_id(),
        "kind": "recipe",
        "status": "pending",
        "attempt": 1,
        "held": False,
        "last_seq": 0,
        "created_at": now,
        "start_after": now + START_PATIENCE,
        "lineage": [],
        "callback_secret": secrets.token_urlsafe(32),
    }
    (run,) = _ADD.all(db, **defaults | columns)
    _ADD_VALUES.run(db, run_id=run.id, **_packed(db, run.id, values))
    return run


def repeat_of(db: Connection, tenant: str, idempotency: Idempotency | None) -> AnyRow | None:
    """The run that an earlier request with this key made."""
    if idempotency is None:
        return None
    run = _BY_KEY.first(db, tenant=tenant, key=idempotency.key)
    if run:
        idempotency.check(run)
    return run


def create(
    db: Connection, /, tenant: str, plan: Plan, input: Json, idempotency: Idempotency | None = None, **columns: Json
) -> AnyRow:
    if repeat := repeat_of(db, tenant, idempotency):
        return repeat
    recipe = {"recipe": plan.main, "version": plan.program.version, "plan": plans.save(db, plan)}
    run = add(db, {"input": input}, tenant=tenant, **recipe, **idempotency_columns(idempotency), **columns)
    slots.ask(db, run, plan.program, input)
    return run


def search(db: Connection, tenant: str, cursor: str | None, limit: int, **filters: str | None) -> Page[AnyRow]:
    wanted = [runs.c[name] == wish for name, wish in filters.items() if wish is not None]
    return newest_first(db, select(runs).where(runs.c.tenant == tenant, *wanted), runs, cursor, limit)


def children(db: Connection, id: str) -> list[AnyRow]:
    return _CHILDREN.all(db, run=id)


def child_ids(db: Connection, ids: list[str]) -> list[AnyRow]:
    return _CHILD_IDS.all(db, ids=Among(ids))


def parent_ids(db: Connection, rows: list[AnyRow]) -> dict[str, str | None]:
    """A child that was restored by itself has the parent of its original, which its link names."""
    originals = {row.id: row.link.id for row in rows if row.link and row.parent_id is None}
    theirs = {row.id: row.parent_id for row in _PARENT_IDS.all(db, ids=Among(originals.values()))} if originals else {}
    return {row.id: row.parent_id or theirs.get(originals.get(row.id)) for row in rows}


def progress(db: Connection, ids: list[str]) -> dict[str, AnyRow]:
    """Each with its `last_seq`, `status` and `has_replied`."""
    return {row.id: row for row in _PROGRESS.all(db, ids=Among(ids))}


def overdue(db: Connection, limit: int) -> list[AnyRow]:
    """Accepted runs that may not have reached Temporal."""
    return list(
        db.execute(select(runs).where(runs.c.start_after <= time.time()).order_by(runs.c.start_after).limit(limit))
    )


def mark_started(db: Connection, id: str, attempt: int) -> None:
    its = (runs.c.id == id, runs.c.attempt == attempt, runs.c.recovery.is_(None))
    db.execute(update(runs).where(*its).values(start_after=None))


def start_later(db: Connection, id: str, attempt: int) -> None:
    unclaimed = (runs.c.id == id, runs.c.attempt == attempt, runs.c.start_after.is_not(None))
    db.execute(update(runs).where(*unclaimed).values(start_after=time.time() + 1))


def claimed(db: Connection, ids: list[str]) -> list[AnyRow]:
    live = (runs.c.status.not_in(ENDED), runs.c.execution.is_not(None))
    return list(db.execute(select(runs).where(runs.c.id.in_(ids), *live)))


def in_temporal(db: Connection, after: str, limit: int) -> list[AnyRow]:
    """Runs that have not ended and that Temporal should know, in the order of their ids."""
    live = runs.c.status.in_(LIVE)
    handed_over = or_(
        runs.c.execution.is_not(None), runs.c.start_after.is_(None) & runs.c.parent_attempt.is_distinct_from(0)
    )
    return list(db.execute(select(runs).where(live, handed_over, runs.c.id > after).order_by(runs.c.id).limit(limit)))
