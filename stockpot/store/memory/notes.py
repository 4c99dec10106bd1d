"""How far the attempts at a call have got. The notes are receipts whose keys begin with the call's key.

A restored copy of a run has the same keys, and so the same notes. Each goes with the run that wrote it last.
"""

from sqlalchemy import ColumnElement, Connection, and_, delete, select

from stockpot.engine.step import Call
from stockpot.store.sql import upsert
from stockpot.store.tables import receipts
from stockpot.values import Json


def put(db: Connection, call: Call, name: str, value: Json) -> None:
    row = {"run_id": call.run_id, "result": value}
    insert = upsert(db, receipts).values(key=_prefix(call) + name, **row)
    db.execute(insert.on_conflict_do_update(index_elements=[receipts.c.key], set_=row))


def of(db: Connection, call: Call) -> dict[str, Json]:
    rows = db.execute(select(receipts.c.key, receipts.c.result).where(_is_of(call)))
    return {key.removeprefix(_prefix(call)): value for key, value in rows}


def forget(db: Connection, call: Call) -> None:
    """Only this run's, since its original or a copy may still be at work."""
    db.execute(delete(receipts).where(_is_of(call), receipts.c.run_id == call.run_id))


def _prefix(call: Call) -> str:
    return f"{call.key}note:"


def _is_of(call: Call) -> ColumnElement[bool]:
    # The bounds differ in a letter, because a PostgreSQL database's collation may pass over punctuation.
    return and_(receipts.c.key > f"{call.key}m", receipts.c.key < f"{call.key}o")
