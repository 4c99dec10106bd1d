"""Pruning goes through the store in slices, beside other writers."""

import asyncio
import threading
import time

import pytest
from sqlalchemy import Connection, delete, insert, select

from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.store import checkpoints, files, plans, retention, runs, tables
from stockpot.store.blobs import Blobs
from stockpot.store.pruning import prune
from tests.support.recipes import plan_of


def plan(number):
    return plan_of(f"nodes: {{a: {{use: set, with: {{value: {number}}}}}}}")


def all_of(db, column):
    return sorted(db.scalars(select(column)))


def add_run(db, number, **columns):
    return runs.create(db, "default", plan(number), {}, **columns)


async def test_every_slice_is_looked_at(store, settings_on_each, monkeypatch):
    monkeypatch.setattr(retention, "_RUNS_A_SLICE", 2)
    monkeypatch.setattr(retention, "_PLANS_A_SLICE", 2)
    ended = {"status": "completed", "finished_at": 1.0}
    made = [await store.write(add_run, n, id=f"run-{n}", **(ended if n in (0, 4, 5, 8) else {})) for n in range(9)]
    live = [run for run in made if run.status == "pending"]

    assert await prune(store, Blobs(settings_on_each), time.time()) == 4

    assert await store.read(all_of, tables.runs.c.id) == [run.id for run in live]
    assert await store.read(all_of, tables.plans.c.digest) == sorted(run.plan for run in live)
    assert await store.read(all_of, tables.garbage.c.key) == []


async def test_a_file_goes_with_its_run_unless_a_live_run_holds_it(store, settings_on_each):
    blobs, held, loose = Blobs(settings_on_each), "a" * 32, "b" * 32
    for id in (held, loose):
        run = await store.write(add_run, 1, status="completed", finished_at=1.0)
        row = {"id": id, "tenant": "default", "run_id": run.id, "name": "a", "size": 4, "content_type": "text/plain"}
        await store.write(Connection.execute, insert(tables.files).values(**row, created_at=1.0))
        await blobs.put(files.blob_key(id), b"soup")
    await store.write(runs.create, "default", plan(2), {"file": {"id": held, "contentType": "text/plain"}})

    assert await prune(store, blobs, time.time()) == 1

    assert [key async for key in blobs.keys("")] == [files.blob_key(held)]


async def test_a_plan_that_an_interrupted_pruning_left_goes_with_the_next(store, settings_on_each):
    await store.write(plans.save, plan(1))

    assert await prune(store, Blobs(settings_on_each), time.time()) == 0

    assert await store.read(all_of, tables.plans.c.digest) == []


@pytest.mark.parametrize("user", ["run", "checkpoint"])
async def test_a_plan_that_came_into_use_since_it_was_found_stays(store, user):
    digest = await store.write(plans.save, plan(1))
    unused = await store.read(retention.unused_plans, "")
    run = await store.write(add_run, 1)
    if user == "checkpoint":
        await store.write(checkpoints.save, "default", run.id, None)
        await store.write(lambda db: db.execute(delete(tables.runs)))

    await store.write(retention.remove_plans, unused.found)

    assert unused.found == await store.read(all_of, tables.plans.c.digest) == [digest]


@pytest.mark.parametrize("first_to_commit", ["run", "pruning"])
async def test_a_run_that_is_made_while_its_plan_is_removed_has_the_plan(postgres, first_to_commit):
    async with open_store(Settings(database_url=postgres.new_database())) as store:
        digest = await store.write(plans.save, plan(1))
        sides = [lambda db: add_run(db, 1), lambda db: retention.remove_plans(db, [digest])]
        first, second = sides if first_to_commit == "run" else reversed(sides)
        is_under_way, may_commit = threading.Event(), threading.Event()

        def held_open(db):
            second(db)
            is_under_way.set()
            may_commit.wait(120)

        slower = asyncio.create_task(store.write(held_open))
        await asyncio.to_thread(is_under_way.wait, 120)
        await store.write(first)
        may_commit.set()
        await slower

        assert (
            await store.read(all_of, tables.plans.c.digest) == await store.read(all_of, tables.runs.c.plan) == [digest]
        )


async def test_garbage_that_is_forgotten_twice_takes_no_newer_garbage_with_it(store):
    def add(db, key):
        db.execute(insert(tables.garbage).values(key=key))

    await store.write(add, "old")
    seen_by_two = await store.read(retention.garbage)
    await store.write(retention.forget_garbage, seen_by_two)
    await store.write(add, "new")

    await store.write(retention.forget_garbage, seen_by_two)

    assert await store.read(all_of, tables.garbage.c.key) == ["new"]
