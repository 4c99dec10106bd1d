"""Each example's cases give the same on Temporal as in the simulator. Mocked components are played on a real worker."""

import asyncio
import inspect
from dataclasses import replace

import pytest

from stockpot import ComponentError
from stockpot.conversations.past import owner_of
from stockpot.engine.step import KeyedEvent
from stockpot.events import ENDED
from stockpot.language.inputs import accept_input
from stockpot.memory.marks import marks_of
from stockpot.memory.takings import Taker, Taking
from stockpot.store import commands, files, keyed_events, runs, views, waits
from stockpot.store.keys import Caller
from stockpot.store.memory import items
from stockpot.testing import Suite, find_suites
from stockpot.testing.rounds import scripted_reply
from stockpot.testing.script import Script
from tests.support.recipes import ROOT
from tests.support.skipping import skipping_time

SUITES = [Suite.load(file) for file in find_suites(ROOT / "examples")]
# These are played over HTTP, in test_vendor_examples.py.
SUITES = [suite for suite in SUITES if not any(node.tested_by for node in suite.plan.program.graph.walk())]


def played(component, script, callbacks):
    async def function(*, ctx, **arguments):
        if ctx._past:
            return scripted_reply(ctx.path, script.next(owner_of(ctx.path)[0]), ctx._past)
        mock = script.next(ctx.path)
        if mock is None:
            result = component.function(**arguments, **({"ctx": ctx} if component.takes_context else {}))
            return await result if inspect.isawaitable(result) else result
        if mock.error:
            raise ComponentError(**dict(mock.error))
        if mock.kind == "callback":
            callbacks[ctx.path] = mock.callback
            return {"pending": True, "task_id": ctx.path}
        return mock.output

    return replace(component, function=function, takes_context=True)


def with_agents_as_set_nodes(plan, case):
    """What an agent writes is tested with Codex itself. Here its node gives the mock's output."""
    plan = plan.model_copy(deep=True)
    for node in plan.program.graph.walk():
        if node.use == "agent":
            node.use, node.settings = "set", {"value": case.mocks[node.id][0].output}
    return plan


@pytest.mark.parametrize(
    ("suite", "case"), [pytest.param(suite, case, id=case.name) for suite in SUITES for case in suite.cases]
)
async def test_the_simulator_and_temporal_agree(suite, case, tmp_path):
    script, callbacks = Script(case), {}
    components = [played(each, script, callbacks) for each in suite.components.values()]
    plan = with_agents_as_set_nodes(suite.plan, case)
    async with skipping_time(tmp_path, components) as (clock, services):
        store = services.store
        for key, seen in case.seen.items():
            await store.write(items.take, "default", plan.main, Taker("earlier", key), Taking(marks_of(seen)), 0)
        for file, content in suite.given.of(case).values():
            await services.blobs.put(files.blob_key(file.id), content)
            await store.write(files.add, "default", files.LOOSE, file)
        row = await store.write(runs.create, "default", plan, accept_input(plan.program, case.input))
        seen = set()
        while (run := await store.read(views.run, "default", row.id)).status not in ENDED:
            if run.status == "pending":  # there is no reconciler to do it again if the server is slow
                await services.dispatcher.start(row)
            await asyncio.sleep(0.02)
            children = [await store.read(views.run, "default", id) for id in run.child_run_ids]
            waiting = {f"{each.recipe}:{wait.node_id}": wait for each in children for wait in each.waits}
            for address, wait in (waiting | {wait.node_id: wait for wait in run.waits}).items():
                if address in seen:
                    continue
                seen.add(address)
                if wait.kind == "approval" and (mock := script.next(address)):
                    decision = {"nodeId": wait.node_id, "approved": mock.approve, "values": mock.values}
                    caller = Caller("default", "test")
                    await store.write(commands.accept, caller, wait.run_id, "approve", decision, None)
                elif event := next((each for each in case.events if each.key == wait.key), None):
                    await store.write(
                        keyed_events.send, "default", KeyedEvent("1", event.name, event.key, event.payload)
                    )
                elif callbacks.get(wait.node_id):
                    await store.write(waits.offer, "default", {"task_id": wait.task_id, **callbacks[wait.node_id]})
                else:
                    await clock.sleep(10 * 86_400)
                await services.dispatcher.deliver([wait.run_id])

    simulated = suite.run(case)
    assert {id: node.status for id, node in run.nodes.items()} == simulated.statuses
    assert (run.status, run.error and run.error.code) == (simulated.status, simulated.error and simulated.error.code)
    if isinstance(run.output, dict) and "contentType" in run.output:
        run.output["id"] = simulated.output["id"]
    assert run.output == simulated.output
