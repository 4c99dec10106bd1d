"""Removes old runs. A run goes with its whole family, and only when nothing that can still run needs any of it."""

import re
import time
from dataclasses import dataclass

from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    Exists,
    Text,
    and_,
    bindparam,
    delete,
    exists,
    func,
    insert,
    or_,
    select,
    text,
    type_coerce,
)

from stockpot.events import ENDED
from stockpot.store import files as stored_files
from stockpot.store import nodes, packing
from stockpot.store import tables as t
from stockpot.store.blobs import payload_folder
from stockpot.store.cutter import FILE_MARK
from stockpot.store.memory.entries import is_live
from stockpot.store.sql import in_batches

_OF_A_RUN = (
    t.run_values,
    t.events,
    t.waits,
    t.commands,
    t.wakeups,
    t.notifications,
    t.files,
    t.deliveries,
    t.agent_runs,
    t.runners,
    t.receipts,
)
_RUNS_A_SLICE = 2_000
_PLANS_A_SLICE = 100  # few, because a plan can be megabytes


@dataclass(frozen=True)
class Slice:
    """What was found in a stretch of a table, and the key after which the next stretch begins."""

    found: list[str]
    last: str


def old_roots(db: Connection, before: float, after: str) -> Slice | None:
    is_old_root = and_(t.runs.c.parent_id.is_(None), t.runs.c.status.in_(ENDED), t.runs.c.finished_at < before)
    return _slice(db, t.runs.c.id, after, _RUNS_A_SLICE, is_old_root)


def _slice(db: Connection, key: Column[str], after: str, size: int, is_wanted: ColumnElement[bool]) -> Slice | None:
    """`is_wanted` is no filter: a database would take that to another index, and sort all that match for each slice."""
    rows = select(key.label("key"), is_wanted.label("is_wanted")).where(key > after).order_by(key).limit(size)
    found = db.execute(rows).all()
    return Slice([row.key for row in found if row.is_wanted], found[-1].key) if found else None


def files_in_use(db: Connection, before: float) -> set[str]:
    """Every id in the values of runs that are not old, of checkpoints and of `state`. Runs can hand files on."""

    def is_old(id: Column[str]) -> Exists:
        return exists().where(t.runs.c.id == id, t.runs.c.status.in_(ENDED), t.runs.c.finished_at < before)

    places = {t.run_values.c.input: t.run_values.c.run_id, t.run_values.c.mailbox: t.run_values.c.run_id}
    places |= {t.nodes.c.record: t.nodes.c.owner_id, t.checkpoints.c.run: t.checkpoints.c.id}
    conditions = {column: ~is_old(owner) for column, owner in places.items()}
    found: set[str] = set()
    for column, is_in_use in (*conditions.items(), (t.state.c.value, is_live(time.time()))):
        raw = type_coerce(column, Text)
        with_files = select(raw).where(raw.like(f"%{FILE_MARK}%"), is_in_use)
        for value in db.scalars(with_files.execution_options(yield_per=100)):
            found.update(re.findall(r"\b[0-9a-f]{32}\b", packing.all_text(db, value)))
    return found


def remove_family(db: Connection, root_id: str, before: float, in_use: set[str]) -> int:
    """Gives the number of runs removed. Their blobs are noted, to be deleted once this has committed."""
    family = level = [root_id]
    while level := [
        id for ids in in_batches(level) for id in db.scalars(select(t.runs.c.id).where(t.runs.c.parent_id.in_(ids)))
    ]:
        family = family + level
    if not db.scalar(select(t.runs.c.id).where(t.runs.c.id == root_id)):
        return 0
    if any(_is_needed(db, ids, before, in_use) for ids in in_batches(family)):
        return 0
    for ids in in_batches(family):
        keys = [stored_files.blob_key(id) for id in db.scalars(select(t.files.c.id).where(t.files.c.run_id.in_(ids)))]
        keys += [
            f"agents/{id}/" for id in db.scalars(select(t.agent_runs.c.run_id).where(t.agent_runs.c.run_id.in_(ids)))
        ]
        db.execute(insert(t.garbage), [{"key": key} for key in (*keys, *(f"{payload_folder(id)}/" for id in ids))])
        own, others = (
            select(t.waits.c.key).where(which) for which in (t.waits.c.run_id.in_(ids), t.waits.c.run_id.not_in(ids))
        )
        db.execute(
            delete(t.callbacks).where(
                t.callbacks.c.target.in_(own), ~others.where(t.waits.c.key == t.callbacks.c.target).exists()
            )
        )
        for table in _OF_A_RUN:
            db.execute(delete(table).where(table.c.run_id.in_(ids)))
        nodes.remove(db, ids)
        db.execute(delete(t.runs).where(t.runs.c.id.in_(ids)))
    return len(family)


def _is_needed(db: Connection, ids: list[str], before: float, in_use: set[str]) -> bool:
    reasons = (
        exists().where(t.runs.c.id.in_(ids), t.runs.c.status.not_in(ENDED) | (t.runs.c.finished_at >= before)),
        exists().where(t.checkpoints.c.run_id.in_(ids)),
        exists().where(t.deliveries.c.run_id.in_(ids), t.deliveries.c.state == "pending"),
    )
    its_files = db.scalars(select(t.files.c.id).where(t.files.c.run_id.in_(ids))).all()
    return bool(db.scalar(select(or_(*reasons)))) or not in_use.isdisjoint(its_files)


def remove_uploads(db: Connection, ids: list[str], before: float) -> None:
    if keys := stored_files.remove_loose(db, ids, before):
        db.execute(insert(t.garbage), [{"key": key} for key in keys])


def unused_plans(db: Connection, after: str) -> Slice | None:
    return _slice(db, t.plans.c.digest, after, _PLANS_A_SLICE, _is_unused())


def remove_plans(db: Connection, digests: list[str]) -> None:
    """Those that are still unused."""
    db.execute(delete(t.plans).where(t.plans.c.digest.in_(digests), _is_unused()))


def _is_unused() -> ColumnElement[bool]:
    # The least of a range is always looked up in the index. For NOT EXISTS, PostgreSQL may read all the runs instead.
    digest = t.plans.c.digest
    uses = (
        select(func.min(table.c.plan)).where(table.c.plan.between(digest, digest)) for table in (t.runs, t.checkpoints)
    )
    return and_(*(use.scalar_subquery().is_(None) for use in uses))


def garbage(db: Connection) -> dict[str, str]:
    """Some keys, by the addresses of their rows. The table has no index, so finding a key again would read it all."""
    return {str(row[0]): row[1] for row in db.execute(text(f"SELECT {_address(db)}, key FROM garbage LIMIT 500"))}


def forget_garbage(db: Connection, rows: dict[str, str]) -> None:
    # Another process may have forgotten a row first, and a new one have taken its address.
    statement = text(f"DELETE FROM garbage WHERE {_address(db)} IN :addresses AND key IN :keys")
    statement = statement.bindparams(bindparam("addresses", expanding=True), bindparam("keys", expanding=True))
    db.execute(statement, {"addresses": list(rows), "keys": list(rows.values())})


def _address(db: Connection) -> str:
    return "rowid" if db.dialect.name == "sqlite" else "ctid"
