"""What is known of stored files. Their content is in the blob store."""

import math
import re
import time
from collections.abc import Mapping
from dataclasses import asdict

from sqlalchemy import Connection, delete, insert, select, update

from stockpot.engine.state import StoredFile
from stockpot.errors import Invalid, NotFound, Problem
from stockpot.language.file_inputs import file_places
from stockpot.store.sql import in_batches
from stockpot.store.tables import files
from stockpot.values import Json, Path, dotted, dumps, is_file, preview

LOOSE = ""
"""The `run_id` of a file that belongs to no run."""


def blob_key(id: str) -> str:
    return f"files/{id}"


def is_stored_file(value: Json) -> bool:
    """Whether it could be one. Another service's files may have the same four keys."""
    return is_file(value) and bool(re.fullmatch("[0-9a-f]{32}", str(value["id"])))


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


def take_in(db: Connection, tenant: str, schemas: Mapping[str, Json] | None, values: Json, at: Path) -> None:
    """Refuse values that name a file which the tenant does not have. Those that it has are young again for pruning."""
    for place, given in file_places(schemas or {}, values, at):
        renewal = update(files).where(files.c.id == given["id"], files.c.tenant == tenant)
        if not db.execute(renewal.values(created_at=time.time())).rowcount:
            message = f"there is no file {preview(given['id'])}. Upload it with `POST /api/v1/files`."
        elif (stored := get(db, tenant, given["id"]).as_data()) != given:
            message = f"the file was stored as {dumps(stored)}. Pass that unchanged."
        else:
            continue
        raise Invalid([Problem(dotted(place), f"{dotted(place)}: {message}")], code="invalid_input")


def loose_since(db: Connection, before: float) -> list[str]:
    return list(db.scalars(select(files.c.id).where(files.c.run_id == LOOSE, files.c.created_at < before)))


def remove_loose(db: Connection, ids: list[str], before: float = math.inf) -> list[str]:
    """Those of them that belong to no run, and were last used before a moment. Gives the keys of their blobs."""
    removal = delete(files).where(files.c.run_id == LOOSE, files.c.created_at < before).returning(files.c.id)
    return [blob_key(id) for batch in in_batches(ids) for id in db.scalars(removal.where(files.c.id.in_(batch)))]
