"""Each run's event log. The store numbers the events, so there is no gap whatever is recorded twice."""

from sqlalchemy import Connection, bindparam, select

from stockpot.engine.step import Event
from stockpot.store.bulk import BulkInsert
from stockpot.store.prepared import Among, Prepared
from stockpot.store.sql import AnyRow
from stockpot.store.tables import events
from stockpot.values import dumps

_KEYS_A_QUERY = 512
_append = BulkInsert(events)
_KNOWN = Prepared(select(events.c.key).where(events.c.run_id == bindparam("run"), events.c.key.in_(bindparam("keys"))))


def unrecorded(db: Connection, run_id: str, batch: list[Event]) -> list[Event]:
    known: set[str] = set()
    for start in range(0, len(batch), _KEYS_A_QUERY):
        keys = Among(event.key for event in batch[start : start + _KEYS_A_QUERY])
        known.update(row.key for row in _KNOWN.all(db, run=run_id, keys=keys))
    return list({event.key: event for event in batch if event.key not in known}.values())


def append(db: Connection, run_id: str, last_seq: int, batch: list[Event]) -> int:
    """Gives the new last `seq`."""
    rows = [
        (run_id, seq, event.key, event.type, event.time, dumps(event.fields))
        for seq, event in enumerate(batch, last_seq + 1)
    ]
    _append(db, rows)
    return last_seq + len(rows)


def after(db: Connection, run_id: str, seq: int, limit: int) -> list[AnyRow]:
    query = select(events).where(events.c.run_id == run_id, events.c.seq > seq)
    return list(db.execute(query.order_by(events.c.seq).limit(limit)))


def of_type(db: Connection, run_id: str, type: str) -> list[AnyRow]:
    query = select(events.c.key, events.c.time).where(events.c.run_id == run_id, events.c.type == type)
    return list(db.execute(query.order_by(events.c.seq)))
