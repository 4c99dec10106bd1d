import asyncio
import time
from dataclasses import replace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from stockpot.engine.engine import Engine
from stockpot.engine.messages import CallFinished, CommandArrived
from stockpot.engine.state import Identity, RunState
from stockpot.errors import Unavailable
from stockpot.language.starts import Start
from stockpot.process.services import open_store
from stockpot.store import journal, runs, schedules, tables, views, waits
from tests.support.recipes import pending, plan_of


async def new_engine(store, recipe):
    plan = plan_of(recipe)
    return Engine(plan, RunState(Identity((await store.write(runs.create, "default", plan, {})).id), {}))


def numbered(step, number):
    return replace(step.journal, step=number)


async def paused_on(store, task_id):
    engine = await new_engine(store, "nodes: {a: {use: work}}")
    first = engine.advance(time.time())
    await store.write(journal.record, numbered(first, 1))
    second = engine.advance(time.time(), [CallFinished("a", first.actions[0].id, pending(task_id))])
    recorded = await store.write(journal.record, numbered(second, 2))
    return engine.state.identity.id, first.actions[0].key, numbered(second, 2), recorded


async def test_the_migrations_give_the_tables(store):
    assert await store.read(lambda db: compare_metadata(MigrationContext.configure(db), tables.metadata)) == []


async def test_a_newer_schema_is_refused(store):
    await store.write(lambda db: db.execute(text("UPDATE alembic_version SET version_num = '9999'")))

    with pytest.raises(Unavailable, match="newer"):
        await store.upgrade()


async def test_a_step_recorded_again_changes_nothing(store):
    id, _, last, _ = await paused_on(store, "t1")
    before = await store.read(views.run, "default", id)

    recorded = await store.write(journal.record, last)

    assert not recorded.receipt.is_refused
    assert await store.read(views.run, "default", id) == before
    assert (before.status, before.last_seq) == ("paused", 3)


async def test_a_step_recorded_again_hears_of_the_answer_that_came_meanwhile(store):
    _, _, last, recorded = await paused_on(store, "t1")
    await store.write(waits.offer, "default", {"task_id": "t1", "result": 1})

    assert not recorded.receipt.has_mail
    assert (await store.write(journal.record, last)).receipt.has_mail


@pytest.mark.parametrize("number", [1, 2, 4], ids=["an earlier step", "the same step", "a step too far"])
async def test_a_repeated_task_cannot_move_a_deadline(store, number):
    id, *_ = await paused_on(store, "t1")
    before, plan = await store.read(views.run, "default", id), plan_of("nodes: {a: {use: work}}")
    repeat, later = Engine(plan, RunState(Identity(id), {})), time.time() + 60
    (call,) = repeat.advance(later).actions
    pause = repeat.advance(later, [CallFinished("a", call.id, pending("t1"))])

    assert (await store.write(journal.record, numbered(pause, number))).receipt.is_refused
    assert await store.read(views.run, "default", id) == before


async def test_a_repeated_task_cannot_take_a_callback_that_was_told_it_is_late(store):
    plan = plan_of("nodes: {a: {use: work, pending: {timeout: 1h}}}")
    id = (await store.write(runs.create, "default", plan, {})).id

    async def pause_at(now):
        engine = Engine(plan, RunState(Identity(id), {}))
        first = engine.advance(now)
        await store.write(journal.record, numbered(first, 1))
        second = engine.advance(now, [CallFinished("a", first.actions[0].id, pending("t1"))])
        return (await store.write(journal.record, numbered(second, 2))).receipt

    await pause_at(time.time() - 86_400)
    late = await store.write(waits.offer, "default", {"task_id": "t1", "result": 1})

    assert (late.status, (await pause_at(time.time())).has_mail) == ("noop", False)


async def test_schedules_that_were_sent_or_changed_meanwhile_are_left_to_their_writer(store):
    for recipe in ("sent", "changed", "left"):
        await store.write(schedules.want, "default", recipe, [Start(cron="@daily")])
    rows = {row.recipe: row for row in await store.read(schedules.unsynced)}

    await store.write(schedules.mark_sent, rows["sent"], "")
    await store.write(schedules.want, "default", "changed", [Start(cron="@hourly")])

    assert await store.read(schedules.unchanged, list(rows.values())) == [rows["left"]]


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


async def times_out(store, id, key):
    return await store.write(waits.expire, id, {key: time.time()}) == [key]


@pytest.mark.parametrize("callback_first", [True, False])
async def test_of_a_callback_and_the_timeout_one_wins(store, callback_first):
    id, key, *_ = await paused_on(store, "t1")
    if not callback_first:
        await times_out(store, id, key)

    offered = await store.write(waits.offer, "default", {"task_id": "t1", "result": 1})

    assert offered.status == ("resumed" if callback_first else "noop")
    assert await times_out(store, id, key) is not callback_first


@pytest.mark.parametrize("is_early", [True, False])
async def test_an_answer_still_beats_the_timeout_when_the_step_that_took_it_is_repeated(store, is_early):
    body = {"task_id": "t1", "result": 1}
    if is_early:
        await store.write(waits.offer, "default", body)
    id, key, *_ = await paused_on(store, "t1")
    await store.write(waits.offer, "default", body)
    await store.write(waits.close, id, [key])

    assert not await times_out(store, id, key)


@pytest.mark.parametrize(
    ("age", "is_kept"), [(waits.UNCLAIMED_LIFETIME - 60, True), (waits.UNCLAIMED_LIFETIME + 60, False)]
)
async def test_an_unclaimed_callback_expires(store, age, is_kept):
    await store.write(waits.offer, "default", {"task_id": "t1", "result": 1})
    await store.write(waits.drop_unclaimed, time.time() + age)

    *_, recorded = await paused_on(store, "t1")

    assert recorded.receipt.has_mail is is_kept
