"""`/readyz` fails, and says why, for as long as the database or the blob store cannot be written to."""

import errno
import os
import resource
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg
import pytest
from moto.server import ThreadedMotoServer
from sqlalchemy import insert

from stockpot.errors import Unavailable
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.store.blobs import Blobs
from stockpot.store.probe import Probe
from stockpot.store.tables import garbage
from tests.support.api import keyless
from tests.support.deployment import Deployment
from tests.support.programs import needed
from tests.support.waiting import eventually


@pytest.fixture(autouse=True)
def _every_probe_checks(monkeypatch):
    for name, seconds in {"fresh_for": 0, "wait": 200, "patience": 200}.items():
        monkeypatch.setattr(Probe, name, seconds)


@contextmanager
def small_disk():
    # Not under pytest's folder, which the user that PostgreSQL runs as cannot enter.
    with tempfile.TemporaryDirectory(prefix="stockpot-disk-") as folder:
        command = [needed("mount"), "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder]
        if subprocess.run(command, capture_output=True).returncode:
            pytest.skip("A tmpfs could not be mounted as a small disk. Run the tests as a root that may mount.")
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def full(disk):
    with tempfile.TemporaryFile(dir=disk, buffering=0) as ballast:
        with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
            while True:
                ballast.write(bytes(1 << 20))
        yield


@contextmanager
def gateway(folder, **settings):
    """With Temporal, and no worker."""
    stack = Deployment(folder, forks=True, **settings)
    with ExitStack() as cleanup:
        cleanup.push(stack)
        stack.start_temporal()
        stack.gateway = stack.start_gateway(stack.port)
        yield stack


def becomes(stack, status, saying):
    def holds():
        reply = keyless.get(f"{stack.url}/readyz")
        assert reply.status_code in (200, 503), reply.text
        return reply.status_code == status and saying in reply.text

    eventually(holds)


def add(db):
    db.execute(insert(garbage).values(key="a"))


def test_a_full_disk(tmp_path):
    with small_disk() as data, small_disk() as blobs, gateway(tmp_path, data=data, blob_url=blobs) as stack:
        for disk, subject in ((data, "database"), (blobs, "blob store")):
            with full(disk):
                becomes(stack, 503, f"The {subject} cannot be written to: No space left on device")
            becomes(stack, 200, "ok")
        assert list(blobs.iterdir()) == []


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="only Linux can set another process's limits")
def test_a_file_size_limit(tmp_path):
    with gateway(tmp_path) as stack:
        size = max(file.stat().st_size for file in stack.data.glob("stockpot.db*"))
        before = resource.prlimit(stack.gateway.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
        becomes(stack, 503, "The database cannot be written to: File too large")

        resource.prlimit(stack.gateway.pid, resource.RLIMIT_FSIZE, before)
        becomes(stack, 200, "ok")


async def test_a_full_disk_under_postgresql(postgres):
    url = postgres.new_database()
    with small_disk() as disk, psycopg.connect(url, autocommit=True) as admin:
        (folder := disk / "tables").mkdir()
        os.chown(folder, postgres.server.pgdata.stat().st_uid, -1)
        admin.execute(f"CREATE TABLESPACE small LOCATION '{folder}'")
        admin.execute("CREATE DATABASE cramped TABLESPACE small")
        try:
            async with open_store(Settings(database_url=postgres.server.get_uri("cramped"))) as store:
                with full(disk), pytest.raises(Unavailable, match="No space left on device"):
                    await store.probe()
                await store.probe()
        finally:
            admin.execute("DROP DATABASE cramped WITH (FORCE)")
            admin.execute("DROP TABLESPACE small")


async def test_a_read_only_postgresql(postgres):
    url = postgres.new_database()
    with psycopg.connect(url, autocommit=True) as admin:
        setting = f"ALTER DATABASE {admin.info.dbname} SET default_transaction_read_only"
        async with open_store(Settings(database_url=url)) as store:
            admin.execute(f"{setting} = on")
            store.dialect.engine.dispose()
            for attempt in (store.probe, lambda: store.write(add)):
                with pytest.raises(Unavailable, match="read-only"):
                    await attempt()
            await store.read(lambda _: None)  # leaves a read-only session in the pool

            admin.execute(f"{setting} = off")

            await store.probe()
            await store.write(add)


async def test_a_database_that_is_only_busy_is_ready(store):
    with store.dialect.engine.connect() as db:
        db.exec_driver_sql("BEGIN IMMEDIATE" if db.dialect.name == "sqlite" else "LOCK TABLE alembic_version, garbage")

        await store.probe()


async def test_a_bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        address = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        own = {"ENDPOINT": address, "ALLOW_HTTP": "true", "ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy"}
        for name, value in (own | {"REGION": "us-east-1"}).items():
            monkeypatch.setenv(f"AWS_{name}", value)
        blobs = Blobs(Settings(blob_url="s3://probed/blobs"))
        with pytest.raises(Unavailable, match=r"cannot be written to: the bucket answers NoSuchBucket\.$"):
            await blobs.probe()

        keyless.put(f"{address}/probed").raise_for_status()

        await blobs.probe()
        assert [key async for key in blobs.keys("")] == []
    finally:
        server.stop()
