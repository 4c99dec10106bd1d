"""In-app notifications."""

import time

from sqlalchemy import Connection, select

from stockpot.store.sql import AnyRow, Page, newest_first, upsert
from stockpot.store.tables import notifications


def add(db: Connection, /, **row: str) -> None:
    """The same `id` is stored once."""
    db.execute(upsert(db, notifications).values(**row, created_at=time.time()).on_conflict_do_nothing())


def search(db: Connection, tenant: str, cursor: str | None, limit: int, run_id: str | None) -> Page[AnyRow]:
    query = select(notifications).where(notifications.c.tenant == tenant)
    if run_id is not None:
        query = query.where(notifications.c.run_id == run_id)
    return newest_first(db, query, notifications, cursor, limit)
