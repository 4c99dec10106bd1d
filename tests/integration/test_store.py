import asyncio
import time

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from stockpot.engine.engine import Engine
from stockpot.engine.happenings import CallFinished, CommandArrived
from stockpot.engine.state import Identity, RunState
from stockpot.errors import Unavailable
from stockpot.services import open_store
from stockpot.store import commands, journal, runs, tables, views, waits
from stockpot.store.keys import Caller
from tests.support.recipes import pending, plan_of


async def new_engine(store, recipe):
    plan = plan_of(recipe)
    return Engine(plan, RunState(Identity((await store.write(runs.create, "default", plan, {})).id), {}))


async def paused_on(store, task_id):
    engine = await new_engine(store, "nodes: {a: {use: work}}")
    first = engine.advance(time.time())
    await store.write(journal.record, first.journal)
    second = engine.advance(time.time(), [CallFinished("a", first.actions[0].id, pending(task_id))])
    recorded = await store.write(journal.record, second.journal)
    return engine.state.identity.id, first, recorded


async def test_the_migrations_give_the_tables(store):
    assert await store.read(lambda db: compare_metadata(MigrationContext.configure(db), tables.metadata)) == []


async def test_a_newer_schema_is_refused(store):
    await store.write(lambda db: db.execute(text("UPDATE alembic_version SET version_num = '9999'")))

    with pytest.raises(Unavailable, match="newer"):
        await store.upgrade()


async def test_a_step_recorded_again_changes_nothing(store):
    id, first, _ = await paused_on(store, "t1")
    before = await store.read(views.run, "default", id)

    await store.write(journal.record, first.journal)

    assert await store.read(views.run, "default", id) == before
    assert (before.status, before.last_seq) == ("paused", 3)


async def test_a_repeated_step_is_given_the_answer_that_came_meanwhile(store):
    engine = await new_engine(store, "nodes: {a: {use: approval}}")
    id, repeat = engine.state.identity.id, Engine(engine.plan, RunState(engine.state.identity, {}))
    await store.write(journal.record, engine.advance(0).journal)
    decision = {"nodeId": "a", "approved": True, "values": None}
    row = await store.write(commands.accept, Caller("default", "someone"), id, "approve", decision, None)

    too_early = repeat.advance(0, [CommandArrived(row.id, "approve", row.payload)])
    recorded = await store.write(journal.record, too_early.journal)

    assert repeat.advance(0, recorded.receipt.news).journal.ending.output["approved"] is True


async def test_writers_in_two_processes_pools_take_turns(store, settings_on_each):
    id, *_ = await paused_on(store, "t1")

    def add_one(db):
        runs.change(db, id, attempt=runs.get(db, None, id).attempt + 1)

    async with open_store(settings_on_each) as other:
        offers = [each.write(waits.offer, "default", {"task_id": "t1", "result": 1}) for each in (store, other) * 5]
        verdicts = [offered.status for offered in await asyncio.gather(*offers)]
        await asyncio.gather(*(each.write(add_one) for each in (store, other) * 25))

    assert sorted(verdicts) == ["noop"] * 9 + ["resumed"]
    assert (await store.read(runs.get, None, id)).attempt == 51


async def test_a_listener_hears_which_run_another_pool_has_moved(store, settings_on_each):
    id, *_ = await paused_on(store, "t1")
    heard = []
    async with open_store(settings_on_each) as other, store.listening(heard.append), asyncio.timeout(30):
        while not any(heard):
            await other.write(runs.change, id, held=True)

    assert next(filter(None, heard)) == [id]


async def test_the_first_ending_stands(store):
    engine = await new_engine(store, "nodes: {a: {use: set, with: {value: 1}}}")
    repeat = Engine(engine.plan, RunState(engine.state.identity, {}))
    await store.write(journal.record, engine.advance(0).journal)

    recorded = await store.write(journal.record, repeat.advance(0, [CommandArrived("c", "cancel")]).journal)

    assert (recorded.receipt.ending.status, recorded.receipt.ending.output) == ("completed", 1)


@pytest.mark.parametrize("callback_first", [True, False])
async def test_of_a_callback_and_the_timeout_one_wins(store, callback_first):
    id, first, _ = await paused_on(store, "t1")
    if not callback_first:
        await store.write(waits.expire, id, first.actions[0].key)

    offered = await store.write(waits.offer, "default", {"task_id": "t1", "result": 1})

    assert offered.status == ("resumed" if callback_first else "noop")
    assert await store.write(waits.expire, id, first.actions[0].key) is not callback_first


@pytest.mark.parametrize("is_early", [True, False])
async def test_an_answer_still_beats_the_timeout_when_the_step_that_took_it_is_repeated(store, is_early):
    body = {"task_id": "t1", "result": 1}
    if is_early:
        await store.write(waits.offer, "default", body)
    id, first, _ = await paused_on(store, "t1")
    await store.write(waits.offer, "default", body)
    await store.write(waits.close, id, [first.actions[0].key])

    assert not await store.write(waits.expire, id, first.actions[0].key)


@pytest.mark.parametrize(
    ("age", "is_kept"), [(waits.UNCLAIMED_LIFETIME - 60, True), (waits.UNCLAIMED_LIFETIME + 60, False)]
)
async def test_an_unclaimed_callback_expires(store, age, is_kept):
    await store.write(waits.offer, "default", {"task_id": "t1", "result": 1})
    await store.write(waits.drop_unclaimed, time.time() + age)

    *_, recorded = await paused_on(store, "t1")

    assert len(recorded.receipt.news) == is_kept
