"""What `state` and `dedupe` keep, on both databases."""

import asyncio
import time
import uuid

import pytest
from sqlalchemy import func, select

from stockpot.engine.state import StoredFile
from stockpot.engine.step import Call
from stockpot.errors import LimitExceeded
from stockpot.memory.changes import Change
from stockpot.memory.marks import marks_of
from stockpot.memory.takings import Taker, Taking
from stockpot.process.settings import Settings
from stockpot.store import files, runs, tables
from stockpot.store.backup import restore_backup, write_backup
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from stockpot.store.memory import entries, items, levels, overview, values
from stockpot.store.memory.tidying import tidy_state
from stockpot.store.pruning import prune
from tests.support.recipes import plan_of

LONG_AGO = 1.0
ALL = overview.Selection("default")


def call(key=None, run_id="run"):
    key = key or uuid.uuid4().hex
    place = {"run_id": run_id, "tenant": "default", "recipe": "poll", "callback_url": "", "timeout": 1}
    return Call("a", "state", {}, data=None, attempt=1, id=key, key=key, **place)


async def change(store, *settings, by=None, now=None, **more):
    return await store.write(values.apply_once, by or call(), Change(*settings, **more), now or time.time())


async def take(store, ids, *, by=None, node="fresh", ttl=None, now=None):
    by, marks = by or call(), dict(zip(marks_of(ids), ids, strict=True))
    taken = await store.write(items.take_once, by, Taker(by.key, node), Taking([*marks], None, ttl), now or time.time())
    return sorted(marks[mark] for mark in taken)


async def listed(store):
    page = await store.read(overview.search, ALL, None, 100, time.time())
    return {row.key: row.value if row.kind == "state" else row.items for row in page.items}


async def rows(store, table):
    return await store.read(lambda db: db.scalar(select(func.count()).select_from(table)))


async def test_calls_that_race_and_repeat_count_once_each(store):
    calls = [call() for _ in range(15)]

    sums = await asyncio.gather(*(change(store, "n", "add", 1, by=each) for each in calls for _ in range(2)))

    assert sums[::2] == sums[1::2]
    assert sorted(sums[::2]) == list(range(1, 16))
    assert await listed(store) == {"n": 15}


async def test_each_item_goes_to_one_of_the_calls_that_race(store, monkeypatch):
    monkeypatch.setattr(levels, "_MOST_RECENT", 25)

    taken = await asyncio.gather(*(take(store, range(first, first + 40)) for first in range(0, 80, 10)))

    assert sorted(id for ids in taken for id in ids) == list(range(110))
    assert await take(store, range(112)) == [110, 111]
    assert await listed(store) == {"fresh": 112}


async def test_an_item_that_has_settled_and_expired_is_taken_anew_and_counted_once(store, monkeypatch):
    monkeypatch.setattr(levels, "_MOST_RECENT", 5)
    await take(store, range(20), ttl=1, now=LONG_AGO)

    assert await take(store, range(20)) == list(range(20))
    assert (await listed(store), await rows(store, tables.seen)) == ({"fresh": 20}, 20)


async def test_at_a_limit_only_what_has_expired_makes_room(store, monkeypatch):
    monkeypatch.setattr(items, "ITEMS", 3)
    monkeypatch.setattr(entries, "KEYS", 2)
    await take(store, [1, 2])
    await take(store, [3], ttl=1, now=LONG_AGO)
    await change(store, "old", "set", 1, ttl=1, now=LONG_AGO)

    with pytest.raises(LimitExceeded, match="limit of 3 items"):
        await take(store, [4, 5])
    assert await take(store, [1, 4]) == [4]
    assert await change(store, "new", "set", 1) == 1
    with pytest.raises(LimitExceeded, match="limit of 2 keys"):
        await change(store, "another", "set", 1)
    assert await listed(store) == {"fresh": 3, "new": 1}


async def test_what_has_expired_or_was_cleared_is_absent_and_then_removed(store):
    await change(store, "kept", "set", 1, ttl=3600)
    await change(store, "old", "set", 1, ttl=1, now=LONG_AGO)
    await take(store, [1])
    await take(store, range(2, 2_500), ttl=1, now=LONG_AGO)
    await take(store, [1, 2], node="cleared")
    await store.write(overview.clear, overview.Selection("default", key="cleared"))
    assert await take(store, [1], node="cleared") == [1]
    assert await listed(store) == {"cleared": 1, "fresh": 1, "kept": 1}

    await tidy_state(store)

    assert await listed(store) == {"cleared": 1, "fresh": 1, "kept": 1}
    assert (await rows(store, tables.state), await rows(store, tables.seen)) == (3, 2)


async def test_pruning_takes_a_runs_receipts_and_leaves_its_state_and_a_file_in_it(store, settings_on_each):
    plan, file = (
        plan_of("nodes: {a: {use: set, with: {value: 1}}}"),
        StoredFile(uuid.uuid4().hex, "a.txt", 1, "text/plain"),
    )
    for id in ("old", "lender"):
        await store.write(runs.create, "default", plan, {}, id=id, status="completed", finished_at=LONG_AGO)
    await store.write(files.add, "default", "lender", file)
    await change(store, "file", "set", file.as_data(), by=call(run_id="old"))
    await take(store, [1], by=call(run_id="old"))

    assert await prune(store, Blobs(settings_on_each), time.time()) == 1

    assert await store.read(runs.find, "lender")
    assert (await listed(store), await rows(store, tables.receipts)) == ({"file": file.as_data(), "fresh": 1}, 0)


async def test_a_backup_carries_it_to_the_other_database(store, settings_on_each, postgres, tmp_path):
    adding, taking = call(), call()
    await change(store, "n", "add", 5, by=adding)
    await take(store, [1, 2], by=taking)
    await write_backup(store, Blobs(settings_on_each), tmp_path / "backup.zip")
    url = None if settings_on_each.database_url else postgres.new_database()
    settings = Settings(data=tmp_path / "other", database_url=url)
    other = Store(settings.database)
    try:
        await restore_backup(other, Blobs(settings), tmp_path / "backup.zip")

        assert (await change(other, "n", "add", 5, by=adding), await take(other, [1, 2], by=taking)) == (5, [1, 2])
        assert (await change(other, "n", "add", 1), await take(other, [1, 2, 3])) == (6, [3])
        assert await take(other, [1], node="another") == [1]
    finally:
        other.close()
