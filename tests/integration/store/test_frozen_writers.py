"""On PostgreSQL, a process that is frozen or slow amid a transaction holds up the others only for a while."""

import asyncio
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import psycopg
import pytest
from sqlalchemy import event, insert, select, text

from stockpot.apart.parent import die_with_parent
from stockpot.errors import Unavailable
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.store.postgres import Patience
from stockpot.store.tables import garbage
from tests.support.frozen_writer import HOLD_THE_ROW
from tests.support.recipes import ROOT
from tests.support.waiting import eventually

BRIEF = Patience(lock=0.1, silence=0.5)


@pytest.fixture
def url(postgres):
    return postgres.new_database()


@pytest.fixture
async def store(url):
    async with open_store(Settings(database_url=url)) as opened:
        await opened.write(add, "contested")
        opened.dialect.patience = BRIEF
        yield opened


@pytest.fixture
def onlooker(url):
    with psycopg.connect(url, autocommit=True) as connection:
        yield connection


def add(db, key):
    db.execute(insert(garbage).values(key=key))


def keys(db):
    return sorted(db.scalars(select(garbage.c.key).where(garbage.c.key != "contested")))


def pid_of(db):
    return db.connection.driver_connection.info.backend_pid


def is_gone(onlooker, pid):
    return not onlooker.execute("SELECT 1 FROM pg_stat_activity WHERE pid = %s", [pid]).fetchone()


@contextmanager
def frozen_writer(url, place, patience=BRIEF):
    arguments = ["-m", "tests.support.frozen_writer", url, place, str(patience.lock), str(patience.silence)]
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=die_with_parent,
    ) as process:
        try:
            eventually(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED, 180)
            yield process
        finally:
            process.kill()


def thaw(process):
    process.send_signal(signal.SIGCONT)
    return process.communicate()[0].splitlines()


@pytest.mark.parametrize("place", ["between_statements", "before_the_commit", "amid_a_pipeline", "amid_a_reply"])
async def test_others_write_while_a_writer_is_frozen_and_it_carries_on_when_thawed(store, url, place):
    with frozen_writer(url, place) as process:
        await store.write(lambda db: db.execute(HOLD_THE_ROW))
        assert await store.read(keys) == []

        assert thaw(process) == ["written"]

    assert await store.read(keys) == ["thawed 0"]


async def test_a_frozen_process_with_every_writer_at_the_gate_holds_it_only_once(store, url, onlooker):
    with frozen_writer(url, "with_three_more_in_the_queue", Patience(lock=0.5, silence=2)) as process:
        await store.write(add, "other")
        assert await store.read(keys) == ["other"]
        gave_up = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND state LIKE '%(aborted)'"
        assert onlooker.execute(gave_up).fetchall()

        assert thaw(process) == ["written"] * 4

    assert await store.read(keys) == ["other", *(f"thawed {number}" for number in range(4))]


@pytest.mark.parametrize("has_more_to_say", [True, False])
async def test_a_slow_writer_gets_longer_each_time(store, onlooker, has_more_to_say):
    store.dialect.patience, allowed = Patience(lock=0.05, silence=0.1), []

    def work(db):
        add(db, "slow")
        allowed.append(int(db.scalar(text("SELECT setting FROM pg_settings WHERE name LIKE 'idle_in_transaction%'"))))
        if allowed[-1] < 1_000:
            eventually(lambda: is_gone(onlooker, pid_of(db)))
        if has_more_to_say:
            keys(db)

    await store.write(work)

    assert await store.read(keys) == ["slow"]
    assert allowed[-1] >= 1_000


async def test_a_writer_that_is_too_slow_even_for_the_longest_wait_is_unavailable(store, onlooker):
    store.dialect.patience = Patience(lock=0.05, silence=0.1, longest_silence=0.1)

    def work(db):
        add(db, "slow")
        eventually(lambda: is_gone(onlooker, pid_of(db)))

    with pytest.raises(Unavailable):
        await store.write(work)
    assert await store.read(keys) == []


async def test_a_commit_in_doubt_is_not_made_again(store, onlooker):
    store.dialect.patience, tries = Patience(silence=500), []

    @event.listens_for(store.dialect.engine, "commit", once=True)
    def cut(db):
        onlooker.execute("SELECT pg_terminate_backend(%s, 60000)", [pid_of(db)])

    with pytest.raises(Unavailable, match="may or may not"):
        await store.write(tries.append)
    assert len(tries) == 1


@pytest.mark.parametrize("kind", ["read", "migrate"])
async def test_reads_and_migrations_may_be_silent_for_long(store, onlooker, kind):
    silent = "SELECT 1 FROM pg_stat_activity WHERE pid = %s AND state_change < now() - interval '0.6 s'"

    def work(db):
        keys(db)
        eventually(lambda: onlooker.execute(silent, [pid_of(db)]).fetchone())
        store.dialect._end_silent_writers()
        return keys(db)

    assert await getattr(store, kind)(work) == []


async def test_a_migration_that_waits_for_a_reader_lets_writers_by(store, url, onlooker):
    waiting = "SELECT 1 FROM pg_locks WHERE relation = 'garbage'::regclass AND NOT granted"
    with psycopg.connect(url) as reader:
        reader.execute("SELECT * FROM garbage")
        change = text("ALTER TABLE garbage ADD COLUMN extra text")
        migration = asyncio.create_task(store.migrate(lambda db: db.execute(change)))
        await asyncio.to_thread(eventually, lambda: onlooker.execute(waiting).fetchone())

        await store.write(add, "meanwhile")

        assert not migration.done()
    await migration
    assert onlooker.execute("SELECT extra FROM garbage WHERE key = 'meanwhile'").fetchall() == [(None,)]


async def test_a_process_starts_while_another_is_frozen_in_its_turn_to_migrate(store, url, onlooker):
    onlooker.execute("SELECT pg_advisory_lock(hashtext('stockpot schema'))")

    async with open_store(Settings(database_url=url)) as other:
        assert await other.read(keys) == []
