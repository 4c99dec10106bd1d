"""Writes that wait together. A caller sees the same on both databases, though only SQLite's are grouped."""

import asyncio
import sqlite3
import threading
from contextlib import asynccontextmanager, closing

import pytest
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from stockpot.errors import Conflict, Unavailable
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.store import groups, keys, runs
from tests.support.recipes import plan_of


@pytest.fixture(autouse=True)
def _groups_stay_open(monkeypatch):
    monkeypatch.setattr(groups, "_SECONDS_OPEN", 600)


@pytest.fixture
async def local(tmp_path):
    async with open_store(Settings(data=tmp_path)) as store:
        yield store


def add(db, name):
    keys.add(db, "default", name, name)
    return name


def add_and_fail(db, name):
    add(db, name)
    raise Conflict(name)


async def names(store):
    return {row.name for row in await store.read(keys.list_all)}


class Held:
    """A write that stops half way until it is let go."""

    def __init__(self):
        self._reached, self.go = threading.Event(), threading.Event()

    def __call__(self, db, name):
        add(db, f"{name} 1")
        self._reached.set()
        assert self.go.wait(300)
        return add(db, f"{name} 2")

    async def reached(self):
        assert await asyncio.to_thread(self._reached.wait, 300)


@asynccontextmanager
async def lined_up(store, *writes):
    """They are all waiting, behind a write that is under way, when the block begins."""
    held = Held()
    first = asyncio.create_task(store.write(held, "first"))
    await held.reached()
    tasks = [asyncio.create_task(store.write(*write)) for write in writes]
    await asyncio.sleep(0)
    try:
        yield tasks
    finally:
        held.go.set()
    await first


async def test_waiting_writes_share_one_commit(local):
    statements = []
    await local.write(lambda db: db.connection.dbapi_connection.set_trace_callback(statements.append))
    statements.clear()

    async with lined_up(local, *((add, str(number)) for number in range(20))) as tasks:
        pass

    assert await asyncio.gather(*tasks) == [str(number) for number in range(20)]
    assert statements.count("COMMIT") == 1
    assert await local.write(lambda db: db.scalar(text("PRAGMA synchronous"))) == 2


async def test_a_write_that_fails_leaves_nothing_and_hurts_no_other(store):
    def break_a_rule(db):
        add(db, "c")
        db.execute(text("UPDATE api_keys SET name = NULL WHERE name = 'c'"))

    async with lined_up(store, (add, "a"), (add_and_fail, "b"), (break_a_rule,), (add, "d")) as tasks:
        pass

    outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    assert [type(each) for each in outcomes] == [str, Conflict, IntegrityError, str]
    assert await names(store) == {"first 1", "first 2", "a", "d"}


async def test_nobody_is_answered_before_the_commit(local):
    last = Held()
    async with asyncio.TaskGroup() as group:

        async def look():
            await last.reached()
            try:
                assert (await names(local), [task.done() for task in tasks]) == (set(), [False] * 3)
            finally:
                last.go.set()

        async with lined_up(local, (add, "a"), (add_and_fail, "b"), (last, "last")) as tasks:
            group.create_task(look())

    await asyncio.gather(*tasks, return_exceptions=True)
    assert await names(local) == {"first 1", "first 2", "a", "last 1", "last 2"}


async def test_a_cancelled_caller_cuts_nothing_in_half(store):
    held = Held()
    cancelled = asyncio.create_task(store.write(held, "cancelled"))
    await held.reached()
    other = asyncio.create_task(store.write(add, "other"))
    cancelled.cancel()
    await asyncio.wait([cancelled])

    held.go.set()

    assert await other == "other"
    async with asyncio.timeout(300):
        while (found := await names(store)) == {"other"}:
            pass
    assert found == {"cancelled 1", "cancelled 2", "other"}


async def test_a_write_that_is_cancelled_while_it_waits_is_not_made(local):
    async with lined_up(local, (add, "a"), (add, "b")) as (cancelled, other):
        cancelled.cancel()

    await other
    assert await names(local) == {"first 1", "first 2", "b"}


async def test_a_write_that_ends_the_whole_transaction_fails_alone(local):
    def too_large(db):
        """SQLite rolls everything back when a single row does not fit."""
        db.execute(text(f"PRAGMA max_page_count = {db.scalar(text('PRAGMA page_count')) + 20}"))
        db.execute(text("INSERT INTO pieces VALUES ('large', zeroblob(1000000))"))

    async with lined_up(local, (add, "a"), (too_large,), (add, "b")) as tasks:
        pass

    outcomes = await asyncio.gather(*tasks, return_exceptions=True)
    assert [type(each) for each in outcomes] == [str, Unavailable, str]
    assert await names(local) == {"first 1", "first 2", "a", "b"}


async def test_a_group_that_has_been_open_for_long_takes_in_no_more(local, monkeypatch):
    monkeypatch.setattr(groups, "_SECONDS_OPEN", 0)

    def committed(_db):
        with closing(sqlite3.connect(local.dialect.engine.url.database)) as other:
            return other.execute("SELECT count(*) FROM api_keys").fetchone()

    async with lined_up(local, (committed,)) as (task,):
        pass

    assert await task == (2,)


async def test_a_listener_hears_of_every_run_in_a_group(store):
    ids = [(await store.write(runs.create, "default", plan_of("nodes: {a: {use: work}}"), {})).id for _ in range(5)]
    heard = set()
    async with store.listening(lambda topics: heard.update(topics or ())), asyncio.timeout(300):
        while not heard:
            await store.write(runs.change, "probe", held=True)

        async with lined_up(store, *((lambda db, id=id: runs.change(db, id, held=True),) for id in ids)) as tasks:
            pass
        await asyncio.gather(*tasks)

        while not heard.issuperset(ids):
            await asyncio.sleep(0.01)
