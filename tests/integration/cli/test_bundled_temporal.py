"""How the Temporal server of `stockpot dev` is set up."""

import asyncio
from contextlib import ExitStack
from datetime import timedelta

import pytest
from temporalio.api.taskqueue.v1 import TaskQueue
from temporalio.api.workflowservice.v1 import PollWorkflowTaskQueueRequest
from temporalio.client import Client

from stockpot.engine.state import CALLS_IN_FLIGHT
from tests.support.deployment import DEFAULT_BUFFER, Deployment, attributes


async def send_events_during_a_task(address, count):
    temporal = await Client.connect(address)
    workflow = await temporal.start_workflow("held", id="held", task_queue="held", task_timeout=timedelta(minutes=2))
    take = PollWorkflowTaskQueueRequest(namespace=temporal.namespace, task_queue=TaskQueue(name="held"))
    assert (await temporal.workflow_service.poll_workflow_task_queue(take)).task_token
    for _ in range(count):
        await workflow.signal("event")


@pytest.mark.parametrize(
    ("setting", "causes"), [(None, []), (DEFAULT_BUFFER, ["WORKFLOW_TASK_FAILED_CAUSE_FORCE_CLOSE_COMMAND"])]
)
def test_a_workflow_task_outlasts_the_events_of_all_calls_in_flight(tmp_path, setting, causes):
    stack = Deployment(tmp_path)
    if setting:
        stack.configure_temporal(setting)

    with ExitStack() as stopping:
        stopping.push(stack)
        stack.start_temporal()
        asyncio.run(send_events_during_a_task(stack.address, 2 * CALLS_IN_FLIGHT))

        assert [each["cause"] for each in attributes(stack.history("held"), "workflowTaskFailed")] == causes
