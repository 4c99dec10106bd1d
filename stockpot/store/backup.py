"""A backup is a zip file: `manifest.json`, each table as lines of JSON, and every blob. Either database can load it."""

import json
import zipfile
from collections.abc import AsyncIterator
from itertools import islice
from pathlib import Path

from sqlalchemy import Connection, MetaData, Table, func, insert, inspect, select

from stockpot.errors import BadValue, Conflict, Unavailable
from stockpot.store import recoveries, schema
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from stockpot.values.limits import MIB

FORMAT = 1


async def write_backup(store: Store, blobs: Blobs, file: Path) -> None:
    """The rows are of one moment. Blobs are copied after them, so every file that they name is there."""
    draft = file.with_name(f"{file.name}.partial")
    try:
        draft.touch(0o600)
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            await store.read(_dump, archive)
            async for key in blobs.keys(""):
                await _copy_blob(blobs, key, archive)
        draft.replace(file)
    except OSError as error:
        raise BadValue(f"{file} cannot be written: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)


async def _copy_blob(blobs: Blobs, key: str, archive: zipfile.ZipFile) -> None:
    try:
        chunks = await blobs.open(key)
    except Unavailable as error:
        if error.code == "blob_missing":  # it was deleted since the listing
            return
        raise
    with archive.open(f"blobs/{key}", "w", force_zip64=True) as entry:
        async for chunk in chunks:
            entry.write(chunk)


def _tables(db: Connection) -> list[Table]:
    """As the database has them, which for an old backup is not as the code does."""
    found = MetaData()
    found.reflect(db)
    return [table for name, table in found.tables.items() if name != "alembic_version"]


def _dump(db: Connection, archive: zipfile.ZipFile) -> None:
    archive.writestr("manifest.json", json.dumps({"format": FORMAT, "schema": schema.current_revision(db)}))
    for table in _tables(db):
        with archive.open(f"tables/{table.name}.jsonl", "w", force_zip64=True) as entry:
            for row in db.execute(select(table).execution_options(yield_per=100)):
                entry.write(json.dumps(dict(row._mapping)).encode() + b"\n")


async def restore_backup(store: Store, blobs: Blobs, file: Path) -> None:
    """Into a database with no tables. If this is cut off, no row is there, and it can be run again."""
    try:
        with zipfile.ZipFile(file) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format"] != FORMAT or manifest["schema"] not in schema.revisions():
                raise BadValue(f"{file} was made by a newer Stockpot. Upgrade this one.")
            await store.read(_refuse_unless_empty)
            for name in archive.namelist():
                if name.startswith("blobs/"):
                    await blobs.put(name.removeprefix("blobs/"), _chunks(archive, name))
            await store.migrate(_load, archive, manifest["schema"])
    except (OSError, KeyError, zipfile.BadZipFile) as error:
        raise BadValue(f"{file} cannot be read as a backup: {error}") from None


def _refuse_unless_empty(db: Connection) -> None:
    if inspect(db).get_table_names():
        raise Conflict("The database is not empty. Restore into a new one, before any gateway or worker has opened it.")


async def _chunks(archive: zipfile.ZipFile, name: str) -> AsyncIterator[bytes]:
    with archive.open(name) as entry:
        while chunk := entry.read(MIB):
            yield chunk


def _load(db: Connection, archive: zipfile.ZipFile, revision: str) -> None:
    _refuse_unless_empty(db)
    schema.upgrade(db, True, revision)
    for table in _tables(db):
        with archive.open(f"tables/{table.name}.jsonl") as entry:
            while rows := [json.loads(line) for line in islice(entry, 100)]:
                db.execute(insert(table), rows)
        if db.dialect.name == "postgresql" and table.name == "commands":
            db.execute(select(func.setval(func.pg_get_serial_sequence("commands", "number"), func.max(table.c.number))))
    schema.upgrade(db, True, "head")
    recoveries.grant_all(db)
