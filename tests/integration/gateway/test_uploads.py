import time
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
from sqlalchemy import Connection, select, update

from gateway.uploads import Uploads
from stockpot.errors import Conflict, Invalid, NotFound, TooLarge
from stockpot.process.settings import Settings
from stockpot.store import files, runs, tables
from stockpot.store.backup import restore_backup, write_backup
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from stockpot.store.pruning import prune
from stockpot.values import limits
from tests.support.recipes import plan_of


@pytest.fixture
def app(store, settings_on_each):
    return SimpleNamespace(store=store, blobs=Blobs(settings_on_each))


async def chunks(*parts):
    for part in parts:
        yield part


async def stored(app, settings):
    owners = await app.store.read(lambda db: db.scalars(select(tables.files.c.run_id)).all())
    return owners, [path.read_bytes() for path in (settings.data / "blobs").rglob("*") if path.is_file()]


async def test_a_file_that_is_kept_belongs_to_its_run(app, settings_on_each):
    async with Uploads(app, "default") as uploads:
        file = await uploads.save("../a\0.csv", "application/octet-stream", chunks(b"a,", b"b"))
        await app.store.write(uploads.keep, "run")

    assert file == {"id": file["id"], "name": "a.csv", "size": 3, "contentType": "text/csv"}
    assert await stored(app, settings_on_each) == (["run"], [b"a,b"])


async def test_nothing_is_left_of_a_request_whose_transaction_failed(app, settings_on_each):
    def keep_and_fail(db):
        uploads.keep(db, "run")
        raise Conflict("No.")

    async with Uploads(app, "default") as uploads:
        await uploads.save("a", None, chunks(b"a"))
        with suppress(Conflict):
            await app.store.write(keep_and_fail)

    assert await stored(app, settings_on_each) == ([], [])


async def test_nothing_is_left_of_a_request_with_a_file_that_is_too_large(app, settings_on_each, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 12 * limits.MIB)
    with pytest.raises(TooLarge, match="12 MiB"):
        async with Uploads(app, "default") as uploads:
            await uploads.save("small", None, chunks(b"a"))
            await uploads.save("large", None, chunks(*[b"x" * limits.MIB] * 13))

    assert await stored(app, settings_on_each) == ([], [])


async def uploaded(app, tenant="default"):
    async with Uploads(app, tenant) as uploads:
        await uploads.save("a", None, chunks(b"a"))
        return uploads.keep_loose()[0]


async def test_an_input_must_be_a_file_of_the_tenant_as_it_was_stored(app):
    own, theirs = await uploaded(app), await uploaded(app, "other")

    async def take_in(file):
        await app.store.write(files.take_in, "default", {"a": {"type": "file"}}, {"a": file}, ("input",))

    await take_in(own)
    for file, words in ((theirs, "input.a: there is no file"), (own | {"size": 0}, "Pass that unchanged")):
        with pytest.raises(Invalid, match=words):
            await take_in(file)


async def test_an_upload_is_pruned_once_it_is_old_and_unused(app):
    unused, held, renewed = [await uploaded(app) for _ in range(3)]
    await app.store.write(Connection.execute, update(tables.files).values(created_at=1.0))
    young = await uploaded(app)
    await app.store.write(runs.create, "default", plan_of("nodes: {a: {use: work}}"), {"a": held})
    await app.store.write(files.take_in, "default", {"a": {"type": "file"}}, {"a": renewed}, ())

    await prune(app.store, app.blobs, time.time())

    kept = {files.blob_key(file["id"]) for file in (held, renewed, young)}
    assert {key async for key in app.blobs.keys("")} == kept
    with pytest.raises(NotFound):
        await app.store.read(files.get, "default", unused["id"])


async def test_a_backup_has_the_uploads(app, tmp_path):
    file, elsewhere = await uploaded(app), Settings(data=tmp_path / "elsewhere")
    await write_backup(app.store, app.blobs, tmp_path / "backup.zip")
    blobs = Blobs(elsewhere)

    with closing(Store(elsewhere.database)) as store:
        await restore_backup(store, blobs, tmp_path / "backup.zip")

        assert (await store.read(files.get, "default", file["id"])).as_data() == file
        assert await blobs.get(files.blob_key(file["id"])) == b"a"
