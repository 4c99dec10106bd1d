import asyncio
from dataclasses import replace

import pytest

from stockpot.engine.engine import Engine
from stockpot.engine.messages import CallFinished, CommandArrived, Outcome
from stockpot.engine.state import Identity, RunState
from stockpot.temporal.local_calls import LocalCalls
from tests.support.recipes import plan_of


class Scene:
    def __init__(self):
        plan = plan_of("nodes: {a: {use: work, local: true}, b: {use: approval, after: a}}")
        self.engine = Engine(plan, RunState(Identity("run"), {}))
        (self.call,) = self.engine.advance(1).actions
        self.calls, self.made = LocalCalls(), []
        self.begun, self.release = asyncio.Event(), asyncio.Event()

    async def make(self):
        self.made.append(asyncio.current_task())
        self.begun.set()
        await self.release.wait()
        return Outcome(len(self.made))

    async def lose_the_task(self):
        activity = asyncio.create_task(self.calls.once(self.call, self.make))
        await self.begun.wait()
        activity.cancel()
        await asyncio.wait([activity])

    async def output(self, **changes):
        self.release.set()
        return (await self.calls.once(replace(self.call, **changes), self.make)).output


@pytest.mark.parametrize(("changes", "output"), [({}, 1), ({"attempt": 2}, 2), ({"began": 2}, 2), ({"key": "k"}, 2)])
async def test_only_a_repeat_of_the_same_attempt_joins_it(changes, output):
    await (scene := Scene()).lose_the_task()

    assert await scene.output(**changes) == output


async def test_a_result_is_kept_until_it_is_recorded():
    scene = Scene()
    assert [await scene.output(), await scene.output()] == [1, 1]

    scene.calls.note_recorded(scene.engine.advance(2, [CallFinished("a", scene.call.id, Outcome(1))]).journal)

    assert await scene.output() == 2


async def test_the_call_of_a_canceled_run_is_stopped():
    await (scene := Scene()).lose_the_task()

    scene.calls.note_recorded(scene.engine.advance(2, [CommandArrived("id", "cancel")]).journal)

    await asyncio.wait(scene.made)
    assert scene.made[0].cancelled()
