"""Removes old runs. A run goes with its whole family, and only when nothing that can still run needs any of it."""

import re
from collections.abc import Iterator
from itertools import islice

from sqlalchemy import Column, Connection, Exists, Text, delete, exists, insert, or_, select, type_coerce

from stockpot.events import ENDED
from stockpot.store import files as stored_files
from stockpot.store import tables as t
from stockpot.store.blobs import payload_folder

_OF_A_RUN = (
    t.run_values,
    t.events,
    t.waits,
    t.commands,
    t.notifications,
    t.files,
    t.deliveries,
    t.agent_runs,
    t.runners,
)
_A_STATEMENT = 2_000


def old_roots(db: Connection, before: float, after: str, limit: int) -> list[str]:
    ended = (t.runs.c.parent_id.is_(None), t.runs.c.status.in_(ENDED), t.runs.c.finished_at < before)
    return list(db.scalars(select(t.runs.c.id).where(*ended, t.runs.c.id > after).order_by(t.runs.c.id).limit(limit)))


def files_in_use(db: Connection, before: float) -> set[str]:
    """Every id in the values of the runs that are not old, and of checkpoints. A file can be handed from run to run."""

    def is_old(id: Column[str]) -> Exists:
        return exists().where(t.runs.c.id == id, t.runs.c.status.in_(ENDED), t.runs.c.finished_at < before)

    places = {t.run_values.c.input: t.run_values.c.run_id, t.run_values.c.mailbox: t.run_values.c.run_id}
    places |= {t.nodes.c.record: t.nodes.c.owner_id, t.checkpoints.c.run: t.checkpoints.c.id}
    found: set[str] = set()
    for column, owner in places.items():
        text = type_coerce(column, Text)
        for value in db.scalars(select(text).where(text.like("%contentType%"), ~is_old(owner))):
            found.update(re.findall(r"\b[0-9a-f]{32}\b", value))
    return found


def remove_family(db: Connection, root_id: str, before: float, in_use: set[str]) -> int:
    """Gives the number of runs removed. Their blobs are noted, to be deleted once this has committed."""
    family = level = [root_id]
    while level := [
        id for ids in _batches(level) for id in db.scalars(select(t.runs.c.id).where(t.runs.c.parent_id.in_(ids)))
    ]:
        family = family + level
    if not db.scalar(select(t.runs.c.id).where(t.runs.c.id == root_id)):
        return 0
    if any(_is_needed(db, ids, before, in_use) for ids in _batches(family)):
        return 0
    for ids in _batches(family):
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
        db.execute(delete(t.nodes).where(t.nodes.c.owner_id.in_(ids)))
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


def remove_unused_plans(db: Connection) -> None:
    unused = (t.plans.c.digest.not_in(select(table.c.plan)) for table in (t.runs, t.checkpoints))
    db.execute(delete(t.plans).where(*unused))


def garbage(db: Connection) -> list[str]:
    return list(db.scalars(select(t.garbage.c.key).limit(500)))


def forget_garbage(db: Connection, keys: list[str]) -> None:
    db.execute(delete(t.garbage).where(t.garbage.c.key.in_(keys)))


def _batches(ids: list[str]) -> Iterator[list[str]]:
    rest = iter(ids)
    while batch := list(islice(rest, _A_STATEMENT)):
        yield batch
