import asyncio
from dataclasses import replace

import pytest

from stockpot.engine.engine import Engine
from stockpot.engine.messages import CallFinished, CommandArrived, Left, Outcome
from stockpot.engine.state import Identity, RunState
from stockpot.temporal import kept_calls
from stockpot.temporal.kept_calls import KeptCalls
from tests.support.recipes import plan_of


class Scene:
    def __init__(self, capacity=1):
        plan = plan_of("nodes: {a: {use: work, local: true}, b: {use: approval, after: a}}")
        self.engine = Engine(plan, RunState(Identity("run"), {}))
        (self.call,) = self.engine.advance(1).actions
        self.kept, self.release = KeptCalls(None, capacity), asyncio.Event()
        self.task = asyncio.create_task(self.make())
        self.kept.keep(self.call, self.task)

    async def make(self):
        await self.release.wait()
        return Outcome("made")


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(kept_calls, "LOCAL_SECONDS", 0)


@pytest.mark.parametrize("change", [{"attempt": 2}, {"began": 2}, {"key": "k"}])
async def test_only_the_same_attempt_can_join_a_call(change):
    scene = Scene()
    scene.release.set()

    assert (scene.kept.has(scene.call), scene.kept.has(replace(scene.call, **change))) == (True, False)


async def test_a_call_outlasts_the_activity_that_waits_for_it():
    scene = Scene()
    activity = asyncio.create_task(scene.kept.join(scene.call))
    await asyncio.sleep(0)
    activity.cancel()
    scene.release.set()

    assert await scene.kept.join(scene.call) == Outcome("made")


async def test_a_slow_call_is_left_for_the_process_s_own_queue():
    scene = Scene()

    assert (await scene.kept.join_briefly(scene.call)).left == Left([scene.call.id], scene.kept.queue)
    scene.release.set()
    assert await scene.task == Outcome("made")


async def test_a_slow_call_stays_local_while_the_process_is_full():
    scene = Scene(capacity=0)
    asyncio.get_running_loop().call_later(0.05, scene.release.set)

    assert await scene.kept.join_briefly(scene.call) == Outcome("made")


async def test_a_stopping_process_gives_a_call_up_when_its_time_is_over():
    scene = Scene()
    scene.kept.end_in(0)

    assert (await scene.kept.join_briefly(scene.call)).left == Left([scene.call.id])
    await asyncio.wait([scene.task])
    assert scene.task.cancelled()


async def test_a_result_is_kept_until_it_is_recorded():
    scene = Scene()
    scene.release.set()
    outcome = await scene.kept.join(scene.call)
    assert scene.kept.has(scene.call)

    scene.kept.note_recorded(scene.engine.advance(2, [CallFinished("a", scene.call.id, outcome)]).journal)

    assert not scene.kept.has(scene.call)


async def test_the_call_of_a_canceled_run_is_stopped():
    scene = Scene()

    scene.kept.note_recorded(scene.engine.advance(2, [CommandArrived("id", "cancel")]).journal)

    await asyncio.wait([scene.task])
    assert scene.task.cancelled()
