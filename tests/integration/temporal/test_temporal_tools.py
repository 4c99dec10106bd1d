"""Stockpot from the `temporal` command."""

import json

import pytest

from tests.support.waiting import eventually

TASK = "inputs: {task: {type: string}}\nnodes: {ask: {use: starts_task, with: {task_id: '{{ input.task }}'}}}"


def start(stack, recipe, id, input, *more, api=None):
    stack.temporal(
        "workflow",
        "start",
        "--task-queue",
        "stockpot",
        "--type",
        recipe,
        "--workflow-id",
        id,
        "--input",
        json.dumps(input),
        *more,
    )
    if api:
        eventually(lambda: api.get(f"/runs/{id}").is_success)


def closed(stack, id):
    eventually(lambda: "closeTime" in stack.describe(id)["workflowExecutionInfo"])
    return stack.describe(id)["workflowExecutionInfo"]["status"].removeprefix("WORKFLOW_EXECUTION_STATUS_")


def test_start_query_and_signal(stack, api, unique):
    api.push(unique, TASK)
    start(stack, unique, unique, {"task": "t1"}, api=api)
    api.paused(unique)

    queried = json.loads(
        stack.temporal("workflow", "query", "--workflow-id", unique, "--type", "status", "--output", "json")
    )
    assert (queried["queryResult"][0]["status"], queried["queryResult"][0]["waits"][0]["taskId"]) == ("paused", "t1")
    assert "waits for the callback of task `t1`" in stack.temporal("workflow", "metadata", "--workflow-id", unique)
    for nonsense in ("text", {"task_id": 1}):
        stack.signal(unique, nonsense)
    stack.signal(unique, {"task_id": "t1", "success": True, "data": {"n": 1}})

    assert api.ended(unique)["output"] == {"success": True, "data": {"n": 1}}
    assert closed(stack, unique) == "COMPLETED"


def test_a_signal_sent_early_is_kept(stack, api, unique):
    id = api.start("nodes: {gate: {use: approval}, ask: {use: starts_task, after: gate, with: {task_id: early}}}")
    api.paused(id)
    stack.signal(id, {"task_id": "early", "result": unique})
    api.command(id, "approve", nodeId="gate", approved=True)

    assert api.ended(id)["output"] == unique


@pytest.mark.parametrize(("verb", "closed_as"), [("cancel", "CANCELED"), ("terminate", "TERMINATED")])
def test_a_run_ended_from_temporal_ends_in_the_api_and_can_be_retried(stack, verb, closed_as):
    api = stack.api
    id = api.paused(api.start("nodes: {a: {use: echo}, b: {use: approval, after: a}, c: {use: echo, after: b}}"))["id"]

    stack.temporal("workflow", verb, "--workflow-id", id)

    run = api.ended(id)
    assert (run["status"], run["nodes"]["c"]["status"], run["waits"]) == ("canceled", "canceled", [])
    assert (api.events(id)[-1]["type"], closed(stack, id)) == ("execution-completed", closed_as)
    api.command(id, "retry")
    api.paused(id)
    assert [event["nodeId"] for event in api.events(id, "node-started")] == ["a", "b", "b"]


def test_a_memo_names_the_tenant(stack, unique):
    theirs = stack.api_for(unique)
    theirs.push("greet", "nodes: {a: {use: set, with: {value: '{{ input }}'}}}")
    start(stack, "greet", unique, "hello", "--memo", f'tenant="{unique}"', api=theirs)

    assert theirs.ended(unique)["output"] == "hello"
    assert stack.api.get(f"/runs/{unique}").status_code == 404


@pytest.mark.parametrize("mistake", ["recipe", "input", "id"])
def test_a_bad_start_fails_the_workflow_with_the_reason(stack, api, unique, mistake):
    api.push(unique, TASK)
    id = api.finish("nodes: {a: {use: echo}}")["id"] if mistake == "id" else unique
    if mistake == "id":
        closed(stack, id)
    start(stack, f"{unique}x" if mistake == "recipe" else unique, id, {"task": 1 if mistake == "input" else "t"})

    assert closed(stack, id) == "FAILED"
    said = {"recipe": f"Did you mean `{unique}`?", "input": "not of type 'string'", "id": "already a run"}[mistake]
    assert said in stack.history(id)[-1]["workflowExecutionFailedEventAttributes"]["failure"]["message"]
