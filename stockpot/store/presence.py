"""Where the runs live, and which versions of the code are at work there."""

import time

from sqlalchemy import Connection, delete, insert, select

from stockpot.store.sql import upsert
from stockpot.store.tables import home, stamps

SILENCE = 15.0
"""How long after its last sign of life a version counts as gone."""


def namespace(db: Connection) -> str | None:
    name: str | None = db.scalar(select(home.c.namespace))
    return name


def move_to(db: Connection, name: str) -> None:
    db.execute(delete(home))
    db.execute(insert(home).values(namespace=name))


def arrive(db: Connection, namespace: str, stamp: str) -> None:
    """A version that comes back after it was gone is the newest, which is what a rollback needs."""
    db.execute(delete(stamps).where(stamps.c.stamp == stamp, stamps.c.seen_at < time.time() - SILENCE))
    stay(db, namespace, stamp)


def stay(db: Connection, namespace: str, stamp: str) -> str:
    """Gives the newest version at work."""
    now = time.time()
    row = upsert(db, stamps).values(namespace=namespace, stamp=stamp, since=now, seen_at=now)
    db.execute(row.on_conflict_do_update(index_elements=["namespace", "stamp"], set_={"seen_at": now}))
    return newest(db, namespace) or stamp


def newest(db: Connection, namespace: str) -> str | None:
    at_work = select(stamps.c.stamp).where(stamps.c.namespace == namespace, stamps.c.seen_at >= time.time() - SILENCE)
    stamp: str | None = db.scalar(at_work.order_by(stamps.c.since.desc(), stamps.c.stamp).limit(1))
    return stamp
