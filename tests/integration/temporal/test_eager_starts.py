"""A process that both starts runs and works on them."""

import asyncio
import threading

import pytest

from stockpot.process.services import open_services
from stockpot.process.settings import Settings
from stockpot.store import runs
from stockpot.temporal.eager import eager_starts
from stockpot.temporal.pacing import PacedSlots
from tests.support.deployment import free_port, temporal_server
from tests.support.recipes import plan_of
from worker import working


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with temporal_server(tmp_path_factory.mktemp("temporal"), free_port(), None) as server:
        server.wait_until_listening()
        yield server


@pytest.fixture
async def services(server, tmp_path, monkeypatch):
    monkeypatch.setattr("stockpot.temporal.dispatcher.PATIENCE", 60)  # no reconciler would try a start again
    async with open_services(Settings(data=tmp_path), [], address=server.address) as services:
        yield services


async def start(services):
    run = await services.store.write(runs.create, "default", plan_of("nodes: {a: {use: set, with: {value: 1}}}"), {})
    await services.dispatcher.start(run)
    return services.temporal.get_workflow_handle(run.id)


async def was_eager(workflow):
    return (
        (await workflow.fetch_history()).events[0].workflow_execution_started_event_attributes.eager_execution_accepted
    )


async def until_allowed(services, wanted):
    async with asyncio.timeout(300):
        while True:
            with eager_starts(services.temporal).one() as is_eager:
                if is_eager == wanted:
                    return
            await asyncio.sleep(0.01)


async def test_starts_are_eager_only_while_the_worker_takes_work(services):
    before = await start(services)
    async with working(services, []):
        await until_allowed(services, True)
        during = await start(services)
        assert (await before.result(), await during.result()) == (1, 1)
    after = await start(services)

    assert [await was_eager(each) for each in (before, during, after)] == [False, True, False]
    await after.terminate()


async def test_a_worker_can_stop_while_a_start_asks_it_for_a_slot(services, monkeypatch):
    asked, answer, reserve = threading.Event(), threading.Event(), PacedSlots.try_reserve_slot

    def slowly(slots, context):
        if threading.current_thread() is not threading.main_thread():
            asked.set()
            answer.wait(300)
        return reserve(slots, context)

    async def answer_once_it_stops():
        await until_allowed(services, False)
        answer.set()

    async with asyncio.TaskGroup() as group, working(services, []):
        await until_allowed(services, True)
        monkeypatch.setattr(PacedSlots, "try_reserve_slot", slowly)
        starting = group.create_task(start(services))
        assert await asyncio.to_thread(asked.wait, 300)
        group.create_task(answer_once_it_stops())

    assert (await starting.result().describe()).workflow_type
