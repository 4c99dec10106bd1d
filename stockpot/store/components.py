"""The components that workers have published, by task queue."""

from sqlalchemy import Connection, delete, insert, select

from stockpot.language.catalogue import ComponentSpec
from stockpot.store.prepared import Prepared
from stockpot.store.sql import digest_of
from stockpot.store.tables import components

_DIGESTS = Prepared(select(components.c.digest).order_by(components.c.queue))


def publish(db: Connection, queue: str, specs: list[ComponentSpec]) -> None:
    db.execute(delete(components).where(components.c.queue == queue))
    db.execute(insert(components).values(queue=queue, digest=digest_of(specs), specs=specs))


def edition(db: Connection) -> str:
    """Changes whenever the published components do."""
    return " ".join(row.digest for row in _DIGESTS.all(db))


def published(db: Connection) -> list[ComponentSpec]:
    return [spec for specs in db.scalars(select(components.c.specs).order_by(components.c.queue)) for spec in specs]
