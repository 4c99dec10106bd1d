"""What is known of stored files. Their content is in the blob store."""

import time
from dataclasses import asdict

from sqlalchemy import Connection, delete, insert, select, update

from stockpot.engine.state import StoredFile
from stockpot.errors import NotFound
from stockpot.store.sql import in_batches
from stockpot.store.tables import files

LOOSE = ""
"""The `run_id` of a file that belongs to no run."""


def blob_key(id: str) -> str:
    return f"files/{id}"


def add(db: Connection, tenant: str, run_id: str, file: StoredFile) -> None:
    db.execute(insert(files).values(tenant=tenant, run_id=run_id, created_at=time.time(), **asdict(file)))


def get(db: Connection, tenant: str, id: str) -> StoredFile:
    if row := db.execute(select(files).where(files.c.id == id, files.c.tenant == tenant)).first():
        return StoredFile(row.id, row.name, row.size, row.content_type)
    raise NotFound(f"There is no file `{id}`.", code="file_not_found")


def adopt(db: Connection, ids: list[str], run_id: str) -> None:
    """Loose files become a run's own, and are pruned with it."""
    for batch in in_batches(ids):
        if db.execute(update(files).where(files.c.id.in_(batch)).values(run_id=run_id)).rowcount < len(batch):
            raise NotFound("A file of the request has been deleted. Send it again.", code="file_not_found")


def remove_loose(db: Connection, ids: list[str]) -> list[str]:
    """Those of them that belong to no run. Gives the keys of their blobs."""
    removal = delete(files).where(files.c.run_id == LOOSE).returning(files.c.id)
    return [blob_key(id) for batch in in_batches(ids) for id in db.scalars(removal.where(files.c.id.in_(batch)))]
