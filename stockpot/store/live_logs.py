"""The log of an attempt that has not ended, or that was canceled and so never reported. Each is a receipt."""

from dataclasses import asdict

from sqlalchemy import Connection, delete, select

from stockpot.engine.state import LogLine
from stockpot.engine.step import Call, NodeRecord
from stockpot.store import nodes
from stockpot.store.sql import upsert
from stockpot.store.tables import receipts
from stockpot.values import limits


def put(db: Connection, call: Call, lines: list[LogLine]) -> None:
    record = nodes.find(db, call.run_id, call.path)
    if record and (record.key, record.attempts) == (call.key, call.attempt):
        result = {"attempt": call.attempt, "lines": list(map(asdict, lines))}
        insert = upsert(db, receipts).values(key=_key(call.key, call.run_id), run_id=call.run_id, result=result)
        db.execute(insert.on_conflict_do_update(index_elements=[receipts.c.key], set_={"result": result}))


def of(db: Connection, run_id: str, record: NodeRecord) -> list[LogLine]:
    """The node's whole log."""
    if record.status not in ("running", "canceled") or not record.key:
        return record.logs
    found = db.scalar(select(receipts.c.result).where(receipts.c.key == _key(record.key, run_id)))
    lines = [LogLine(**each) for each in found["lines"]] if found and found["attempt"] == record.attempts else []
    return [*record.logs, *(line for line in lines if line not in record.logs)][-limits.LOG_LINES :]


def forget(db: Connection, call: Call) -> None:
    db.execute(delete(receipts).where(receipts.c.key == _key(call.key, call.run_id)))


def _key(call_key: str, run_id: str) -> str:
    """A restored copy of a run has the same keys."""
    return f"{call_key}log:{run_id}"
