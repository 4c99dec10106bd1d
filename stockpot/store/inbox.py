"""What a run has yet to take in: users' commands, answers to its waits, and news of its children.

A row is written in the same transaction as the fact it reports, and stays until the transaction that records what the
run made of it. `mail.py` reads them.
"""

import time
from collections.abc import Mapping

from sqlalchemy import Connection, bindparam, delete, insert, select, update

from stockpot.errors import NotFound
from stockpot.events import ENDED
from stockpot.store import wakeups
from stockpot.store.prepared import Prepared
from stockpot.store.sql import AnyRow, new_id
from stockpot.store.tables import commands, runs
from stockpot.values import Json

ANSWER = "callback"
CHILD_NEWS = "child"
PROGRESS = "progress"
INTERNAL = (ANSWER, CHILD_NEWS, PROGRESS, "nudge")  # only the first release writes the last
UNREAD = commands.c.state.in_(["accepted", "delivered"])
_ONE_UNREAD = Prepared(select(commands.c.id).where(commands.c.run_id == bindparam("run"), UNREAD).limit(1))
_ENDED_FIRST = "The run ended as {} first."
_WAS_NOT_READ = commands.c.error.in_([_ENDED_FIRST.format(status) for status in ENDED])


def add(
    db: Connection, /, run_id: str, type: str, payload: Json = None, *, wakes: bool = True, **columns: Json
) -> AnyRow:
    """A run that no workflow has claimed needs no wake-up: the claim reads the inbox."""
    run = db.execute(select(runs.c.attempt, runs.c.execution).where(runs.c.id == run_id)).one()
    if wakes and run.execution is not None:
        wakeups.ask(db, run_id, insist=type == "cancel")
    # A process of the first release would send an internal row that is `accepted`, and delete it.
    state = "delivered" if type in INTERNAL else "accepted"
    row = {"id": new_id(), "run_id": run_id, "type": type, "state": state, "created_at": time.time()}
    when = {"attempt": run.attempt, "is_early": run.execution is None}
    return db.execute(insert(commands).returning(commands), {**row, **when, "payload": payload, **columns}).one()


def get(db: Connection, run_id: str, id: str) -> AnyRow:
    query = select(commands).where(commands.c.run_id == run_id, commands.c.id == id, commands.c.type.not_in(INTERNAL))
    if row := db.execute(query).first():
        return row
    raise NotFound(f"The run has no command `{id}`.", code="command_not_found")


def by_key(db: Connection, run_id: str, key: str) -> AnyRow | None:
    return db.execute(select(commands).where(commands.c.run_id == run_id, commands.c.idempotency_key == key)).first()


def has_unread(db: Connection, run_id: str) -> bool:
    return bool(_ONE_UNREAD.scalar(db, run=run_id))


def is_forced(db: Connection, run_id: str) -> bool:
    """Whether its current attempt has been sent a `cancel` with `force`."""
    cancels = select(commands.c.payload).join(runs, runs.c.id == commands.c.run_id)
    cancels = cancels.where(runs.c.id == run_id, commands.c.type == "cancel", commands.c.attempt == runs.c.attempt)
    return any(payload and payload.get("force") is True for payload in db.scalars(cancels))


def first_events(db: Connection, run_id: str) -> dict[str, float]:
    """When the first unread event of each name came."""
    unread = select(commands.c.payload, commands.c.created_at).where(
        commands.c.run_id == run_id, UNREAD, commands.c.type == "event"
    )
    return {row.payload["name"]: row.created_at for row in db.execute(unread.order_by(commands.c.number.desc()))}


def mark_delivered(db: Connection, run_id: str, ids: list[str] | None = None) -> None:
    accepted = update(commands).where(commands.c.run_id == run_id, commands.c.state == "accepted")
    db.execute((accepted if ids is None else accepted.where(commands.c.id.in_(ids))).values(state="delivered"))


def settle(db: Connection, refusals: Mapping[str, str | None]) -> None:
    """A decision that an attempt ended without is confirmed if a later attempt obeys it."""
    for id, refusal in refusals.items():
        state, unsettled = "failed" if refusal else "confirmed", UNREAD | _WAS_NOT_READ
        db.execute(update(commands).where(commands.c.id == id, unsettled).values(state=state, error=refusal))


def drop_reports(db: Connection, run_id: str) -> None:
    """The rows that only point at a fact which is stored elsewhere."""
    kinds = [kind for kind in INTERNAL if kind != PROGRESS]
    db.execute(delete(commands).where(commands.c.run_id == run_id, UNREAD, commands.c.type.in_(kinds)))


def drop_internal(db: Connection, run_id: str, ids: list[str] | None = None) -> None:
    which = (commands.c.run_id == run_id, UNREAD) if ids is None else (commands.c.id.in_(ids),)
    db.execute(delete(commands).where(*which, commands.c.type.in_(INTERNAL)))


def close_all(db: Connection, run_id: str, status: str) -> None:
    """The run has ended, so nothing more will reach it."""
    if not has_unread(db, run_id):
        return
    drop_internal(db, run_id)
    wakeups.clear(db, run_id)
    its = commands.c.run_id == run_id
    if status == "canceled":
        db.execute(update(commands).where(its, UNREAD, commands.c.type == "cancel").values(state="confirmed"))
    for before, after in (("accepted", "expired"), ("delivered", "failed")):
        error = _ENDED_FIRST.format(status)
        db.execute(update(commands).where(its, commands.c.state == before).values(state=after, error=error))


def reopen_events(db: Connection, run_id: str) -> None:
    """Those that were acknowledged and never read are for the next attempt."""
    unread = (commands.c.run_id == run_id, commands.c.type == "event", _WAS_NOT_READ)
    db.execute(update(commands).where(*unread).values(state="accepted", error=None))
