"""Reads a run's inbox in bounded slices, in the order in which the rows came."""

from sqlalchemy import Connection, bindparam, select

from stockpot.engine.messages import CommandArrived, Message, ProgressArrived
from stockpot.engine.state import LogLine
from stockpot.events import ENDED
from stockpot.store import endings, inbox, runs, waits, wakeups
from stockpot.store.prepared import Prepared
from stockpot.store.sql import AnyRow
from stockpot.store.tables import commands
from stockpot.values import size_of
from stockpot.values.limits import MIB
from stockpot.wire.protocol import Mail, ReadInbox

_ROWS = 100
_BYTES = MIB  # one row may be larger
_UNREAD = select(commands.c.id, commands.c.type, commands.c.created_at).where(
    commands.c.run_id == bindparam("run"), inbox.UNREAD
)
_FIRST = Prepared(_UNREAD.order_by(commands.c.number).limit(_ROWS + 1))
_CANCELS = _UNREAD.where(commands.c.type == "cancel").limit(_ROWS)
_PAYLOAD = select(commands.c.payload).where(commands.c.id == bindparam("id"))


def read(db: Connection, request: ReadInbox) -> Mail | None:
    """None if the store is at another step than the reader."""
    run = runs.get(db, None, request.run_id)
    return first_slice(db, run.id) if run.step == request.step and run.status not in ENDED else None


def first_slice(db: Connection, run_id: str) -> Mail:
    """A `cancel` does not wait behind what does not fit."""
    unread = _FIRST.all(db, run=run_id)
    found: dict[str, Message | None] = {}
    size = 0
    for row in unread[:_ROWS]:
        found[row.id] = _message(db, run_id, row)
        if (size := size + size_of(found[row.id])) > _BYTES:
            break
    internal = [row.id for row in unread if row.id in found and row.type in inbox.INTERNAL]
    if has_more := len(found) < len(unread):
        found |= {row.id: _message(db, run_id, row) for row in db.execute(_CANCELS, {"run": run_id}).all()}
    return Mail([each for each in found.values() if each], internal, size, has_more)


def _message(db: Connection, run_id: str, row: AnyRow) -> Message | None:
    payload = db.scalar(_PAYLOAD, {"id": row.id}) or {}
    if row.type == inbox.ANSWER:
        return waits.answer_to(db, run_id, payload["key"])
    if row.type == inbox.PROGRESS:
        return ProgressArrived(payload["key"], LogLine(**payload["line"]))
    if row.type == inbox.CHILD_NEWS:
        return endings.news_of(db, runs.get(db, None, payload["id"]))
    return None if row.type in inbox.INTERNAL else CommandArrived(row.id, row.type, payload, row.created_at)


def has_more(db: Connection, run_id: str) -> bool:
    """If not, the run's wake-up has done its job, and the next row asks for another."""
    if inbox.has_unread(db, run_id):
        return True
    wakeups.clear(db, run_id)
    return False
