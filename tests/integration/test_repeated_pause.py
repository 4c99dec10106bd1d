"""A workflow task that recorded a pause is lost with its worker, and another worker repeats it later."""

import time

from stockpot.durations import DAY
from stockpot.engine.engine import Engine
from stockpot.engine.happenings import CallFinished
from stockpot.engine.state import Identity, RunState
from stockpot.store import journal, runs, waits
from tests.support.recipes import pending, plan_of


async def test_a_callback_that_was_told_it_is_late_does_not_count_in_the_repeat(store):
    plan = plan_of("nodes: {a: {use: work, pending: {timeout: 1h}}}")
    id = (await store.write(runs.create, "default", plan, {})).id

    async def pause_at(now):
        engine = Engine(plan, RunState(Identity(id), {}))
        first = engine.advance(now)
        await store.write(journal.record, first.journal)
        second = engine.advance(now, [CallFinished("a", first.actions[0].id, pending("t1"))])
        return (await store.write(journal.record, second.journal)).receipt

    await pause_at(time.time() - DAY)
    late = await store.write(waits.offer, "default", {"task_id": "t1", "result": 1})
    repeat = await pause_at(time.time())

    assert late.status == "noop"
    assert not repeat.news
