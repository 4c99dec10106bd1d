"""A run's first steps are taken inside the activity that opens it, and the workflow goes on from there."""

import asyncio
import json

from activities.opening import Opening
from stockpot.process.services import open_services
from stockpot.process.settings import Settings
from stockpot.store import runs
from tests.support.deployment import attributes
from tests.support.waiting import eventually
from worker import working

QUICK = """
local: true
nodes:
  a: {use: echo, with: {value: 1}}
  b: {use: shout, after: a, with: {text: "{{ data }}"}}
  c: {use: set, after: b, with: {value: "{{ data.text }}"}}
"""


def test_a_quick_local_run_needs_no_activity_but_its_opening_and_can_still_be_queried(stack):
    def markers():
        run = stack.api.finish(QUICK)
        assert run["output"] == "1"
        eventually(lambda: attributes(stack.history(run["id"]), "workflowExecutionCompleted"))
        return len(attributes(stack.history(run["id"]), "markerRecorded")) == 1 and run["id"]

    id = eventually(markers)  # on a busy machine, a run may outlast its head start

    query = stack.temporal("workflow", "query", "-w", id, "--name", "status", "--output", "json")
    (status,) = json.loads(query)["queryResult"]
    assert (status["status"], {node["status"] for node in status["nodes"].values()}) == ("completed", {"completed"})


def test_the_workflow_goes_on_with_timers_calls_and_children(either, unique):
    either.push(unique, "nodes: {a: {use: set, with: {value: 3}}}")
    recipe = f"""
local: true
nodes:
  a: {{use: echo, with: {{value: 1}}}}
  b: {{use: delay, after: a, with: {{for: 0.05}}}}
  c: {{use: echo, after: a, local: false, with: {{value: 2}}}}
  d: {{use: call, after: a, with: {{recipe: {unique}}}}}
"""
    assert either.output(recipe) == {"b": 1, "c": 2, "d": 3}


def test_a_child_is_started_by_a_run_that_has_ended_in_its_head_start(stack, unique):
    stack.api.push(unique, "nodes: {a: {use: set, with: {value: 3}}}")

    run = stack.api.finish({"nodes": {"a": {"use": "call", "with": {"recipe": unique, "wait": False}}}})

    assert stack.api.ended(run["output"])["output"] == 3
    assert stack.describe(run["output"])["workflowExecutionInfo"]["parentExecution"]["workflowId"] == run["id"]


def test_a_run_that_temporal_has_canceled_already_makes_no_call(own_stack, service):
    stack = own_stack
    stack.kill(stack.worker)
    id = stack.api.start({"local": True, "nodes": {"a": {"use": "http", "with": {"url": service.on("/a", 1)}}}})
    stack.temporal("workflow", "cancel", "--workflow-id", id)

    stack.start_worker()

    assert (stack.api.ended(id)["status"], service.requests) == ("canceled", [])


async def test_a_run_has_not_started_while_it_waits_for_the_store(own_stack, monkeypatch):
    stack, claim = own_stack, Opening._claim

    async def slow_claim(*arguments):
        await asyncio.sleep(0.3)
        return await claim(*arguments)

    monkeypatch.setattr(Opening, "_claim", slow_claim)
    stack.kill(stack.worker)
    id = stack.api.start("nodes: {a: {use: set, with: {value: 1}}}")

    async with open_services(Settings(data=stack.data), [], address=stack.address) as services, working(services, []):
        await (workflow := services.temporal.get_workflow_handle(id)).result()
        events, run = (await workflow.fetch_history()).events, await services.store.read(runs.get, None, id)

    task = next(each for each in events if each.HasField("workflow_task_started_event_attributes"))
    assert run.started_at > task.event_time.ToMilliseconds() / 1000 + 0.29
