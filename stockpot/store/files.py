"""What is known of stored files. Their content is in the blob store."""

import time
from dataclasses import asdict

from sqlalchemy import Connection, insert, select

from stockpot.engine.state import StoredFile
from stockpot.errors import NotFound
from stockpot.store.tables import files


def blob_key(id: str) -> str:
    return f"files/{id}"


def add(db: Connection, tenant: str, run_id: str, file: StoredFile) -> None:
    db.execute(insert(files).values(tenant=tenant, run_id=run_id, created_at=time.time(), **asdict(file)))


def get(db: Connection, tenant: str, id: str) -> StoredFile:
    if row := db.execute(select(files).where(files.c.id == id, files.c.tenant == tenant)).first():
        return StoredFile(row.id, row.name, row.size, row.content_type)
    raise NotFound(f"There is no file `{id}`.", code="file_not_found")
