"""Days go by on Temporal's time-skipping test server."""

from datetime import timedelta

import pytest
from temporalio.client import WorkflowFailureError

from stockpot.loading.components import load_components
from stockpot.store import deliveries, runs, views, waits
from tests.support.deployment import COMPONENTS
from tests.support.service import Reply
from tests.support.skipping import skipping_time


@pytest.fixture
async def skipping(tmp_path):
    async with skipping_time(tmp_path, load_components([COMPONENTS])) as both:
        yield both


async def start(services, recipe, **columns):
    plan = await services.library.link("default", (await services.library.check("default", recipe.encode())).program)
    run = await services.store.write(runs.create, "default", plan, {}, **columns)
    await services.dispatcher.start(run)
    return run.id


async def test_a_task_expires_after_24_hours(skipping):
    clock, services = skipping
    id = await start(
        services, "nodes: {nap: {use: delay, with: {for: 3d}}, a: {use: starts_task, after: nap, with: {task_id: t1}}}"
    )

    await clock.sleep(timedelta(days=3, hours=23, minutes=59))
    assert (await services.store.read(views.run, "default", id)).status == "paused"
    await clock.sleep(timedelta(minutes=2))

    with pytest.raises(WorkflowFailureError):
        await services.temporal.get_workflow_handle(id).result()
    run = await services.store.read(views.run, "default", id)
    assert (run.error.code, run.nodes["a"].attempt_count, run.waits) == ("callback_timeout", 1, [])


async def test_a_callback_that_came_in_time_counts_even_if_temporal_never_hears_of_it(skipping):
    clock, services = skipping
    id = await start(services, "nodes: {a: {use: starts_task, with: {task_id: t1}}}")
    await clock.sleep(timedelta(hours=23))
    offered = await services.store.write(waits.offer, "default", {"task_id": "t1", "result": "in time"})
    assert offered.status == "resumed"

    await clock.sleep(timedelta(hours=2))

    assert await services.temporal.get_workflow_handle(id).result() == "in time"


async def test_a_delivery_is_tried_for_a_day_and_then_kept_for_redelivery(skipping, service):
    clock, services = skipping
    id = await start(
        services, "nodes: {a: {use: set, with: {value: 1}}}", final_callback_url=service.on("/end", Reply(status=503))
    )
    await services.temporal.get_workflow_handle(id).result()

    async def delivery():
        return (await services.store.read(deliveries.search, "default", None, 1)).items[0]

    await clock.sleep(timedelta(hours=23))
    assert (await delivery()).state == "pending"
    await clock.sleep(timedelta(hours=1))
    failed = await delivery()
    assert (failed.state, failed.attempts, len(service.requests)) == ("failed", 12, 12)

    service.on("/end", {})
    await services.store.write(deliveries.send_again, "default", failed.id)
    await services.dispatcher.start_deliveries()
    assert await services.temporal.get_workflow_handle(f"delivery-{failed.id}-2").result() == "delivered"
