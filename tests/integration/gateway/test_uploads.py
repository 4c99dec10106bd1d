from contextlib import suppress
from types import SimpleNamespace

import pytest
from sqlalchemy import select

from gateway.uploads import Uploads
from stockpot.errors import Conflict, TooLarge
from stockpot.store import tables
from stockpot.store.blobs import Blobs
from stockpot.values import limits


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
