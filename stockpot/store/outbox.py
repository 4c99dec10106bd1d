"""What is on its way to a workflow: users' commands, callbacks, and news of children.

A row is written in the same transaction as the fact it reports, and stays `accepted` until Temporal has it.
"""

import time
from collections.abc import Collection, Mapping

from sqlalchemy import Connection, delete, insert, select, update

from stockpot.errors import NotFound
from stockpot.store.sql import AnyRow, new_id
from stockpot.store.tables import commands, runs
from stockpot.values import Json

CALLBACK = "callback"
CHILD_NEWS = "child"
NUDGE = "nudge"
INTERNAL = (CALLBACK, CHILD_NEWS, NUDGE)
_OPEN = commands.c.state.in_(["accepted", "delivered"])


def add(db: Connection, run_id: str, type: str, payload: Json = None, **columns: Json) -> AnyRow:
    run = db.execute(select(runs.c.attempt, runs.c.execution).where(runs.c.id == run_id)).one()
    row = {"id": new_id(), "run_id": run_id, "type": type, "state": "accepted", "created_at": time.time()}
    when = {"attempt": run.attempt, "is_early": run.execution is None}
    return db.execute(insert(commands).returning(commands), {**row, **when, "payload": payload, **columns}).one()


def get(db: Connection, run_id: str, id: str) -> AnyRow:
    query = select(commands).where(commands.c.run_id == run_id, commands.c.id == id, commands.c.type.not_in(INTERNAL))
    if row := db.execute(query).first():
        return row
    raise NotFound(f"The run has no command `{id}`.", code="command_not_found")


def by_key(db: Connection, run_id: str, key: str) -> AnyRow | None:
    return db.execute(select(commands).where(commands.c.run_id == run_id, commands.c.idempotency_key == key)).first()


def undelivered(db: Connection, run_ids: Collection[str] | None = None, limit: int = 200) -> list[AnyRow]:
    """In order. A run that no workflow has claimed yet gets its commands when one does."""
    query = select(commands, runs.c.status.label("run_status")).join(runs, runs.c.id == commands.c.run_id)
    query = query.where(commands.c.state == "accepted", runs.c.execution.is_not(None))
    query = query.where((runs.c.kind == "recipe") | commands.c.type.in_([NUDGE, "cancel"]))  # a runner fetches the rest
    if run_ids is not None:
        query = query.where(commands.c.run_id.in_(run_ids))
    return list(db.execute(query.order_by(commands.c.number).limit(limit)))


def hand_over(db: Connection, run_id: str, attempt: int) -> list[AnyRow]:
    """The commands that an attempt starts with, whatever their state: a start that is repeated sees the same."""
    its = (commands.c.run_id == run_id, commands.c.attempt == attempt, commands.c.type.not_in([*INTERNAL, "retry"]))
    rows = list(db.execute(select(commands).where(*its, commands.c.is_early).order_by(commands.c.number)))
    if sent := [row.id for row in rows if row.type != "cancel"]:  # Temporal has to hear of a cancellation itself
        mark_delivered(db, sent)
    return rows


def mark_delivered(db: Connection, ids: list[str]) -> None:
    db.execute(delete(commands).where(commands.c.id.in_(ids), commands.c.type.in_(INTERNAL)))
    db.execute(update(commands).where(commands.c.id.in_(ids), commands.c.state == "accepted").values(state="delivered"))


def settle(db: Connection, refusals: Mapping[str, str | None]) -> None:
    for id, refusal in refusals.items():
        state = "failed" if refusal else "confirmed"
        db.execute(update(commands).where(commands.c.id == id, _OPEN).values(state=state, error=refusal))


def close_all(db: Connection, run_id: str, status: str) -> None:
    """The run has ended, so nothing more will reach it."""
    its = commands.c.run_id == run_id
    if not db.scalar(select(commands.c.id).where(its, _OPEN).limit(1)):
        return
    db.execute(delete(commands).where(its, commands.c.type.in_(INTERNAL)))
    if status == "canceled":
        db.execute(update(commands).where(its, _OPEN, commands.c.type == "cancel").values(state="confirmed"))
    for before, after in (("accepted", "expired"), ("delivered", "failed")):
        error = f"The run ended as {status} first."
        db.execute(update(commands).where(its, commands.c.state == before).values(state=after, error=error))
