"""The main job, through REST. Tests that take `either` also run with continue-as-new after every step."""

import base64
import csv
import io
import json
import re
import threading

import pytest

from stockpot import demo
from tests.support.api import expect, post, statuses
from tests.support.deployment import attributes
from tests.support.recipes import shared_data
from tests.support.waiting import eventually

ID = 7615917337495251231


@pytest.mark.parametrize(("query", "taken", "skipped"), [("", "csv", "alert"), ("?empty=true", "alert", "csv")])
def test_the_demo(either, query, taken, skipped):
    either.push(demo.NAME, demo.RECIPE)
    run = either.finish(demo.NAME, {"url": f"{either.url}/demo/users{query}"})

    assert statuses(run) == dict.fromkeys(["fetch", "settle", "check", taken], "completed") | {skipped: "skipped"}
    assert run["nodes"]["settle"]["durationMs"] >= 3_000
    events = either.events(run["id"])
    assert [event["nodeId"] for event in events if event["type"] == "node-completed"] == [
        "fetch",
        "settle",
        "check",
        taken,
    ]
    assert (events[0]["type"], events[0]["totalNodes"], len(events)) == ("execution-started", 5, 11)
    assert (events[-1]["completedNodes"], events[-1]["skippedNodes"], events[-1]["failedNodes"]) == (4, 1, 0)
    notices = either.json("/notifications", runId=run["id"])["notifications"]
    assert len(notices) == (taken == "alert")


def test_long_ids_key_order_and_braces_survive_http_a_callback_and_csv(either, service):
    row = {"z": ID, "a": "{{ 7*7 }}"}
    url = service.on("/work", {"pending": True, "task_id": "t1"})
    id = either.start(
        """
nodes:
  ask: {use: http, with: {url: "{{ input.url }}", json: {row: "{{ input.row }}"}, callback: true}}
  csv: {use: convert, after: ask, with: {to: csv, value: "{{ data.data }}"}}
""",
        {"url": url, "row": row},
    )
    either.paused(id)
    sent = service.requests[0].json
    post(sent["callback_url"], {"task_id": "t1", "success": True, "data": [sent["row"]]})

    assert list(csv.reader(io.StringIO(either.ended(id)["output"]))) == [["z", "a"], [str(ID), "{{ 7*7 }}"]]


def test_a_failing_component_is_tried_four_times_with_one_key(either, tmp_path):
    ledger = tmp_path / "ledger"
    node = {"use": "always_breaks", "retry": {"delay": "10ms"}, "with": {"ledger": str(ledger)}}
    run = either.finish({"nodes": {"cook": node, "serve": {"use": "echo", "after": "cook"}}})

    attempts, keys = zip(*map(str.split, ledger.read_text().splitlines()), strict=True)
    assert (attempts, len(set(keys))) == (("1", "2", "3", "4"), 1)
    assert (run["status"], run["error"]["nodeId"]) == ("failed", "cook")
    assert statuses(run) == {"cook": "failed", "serve": "canceled"}
    detail = either.node(run["id"], "cook")
    assert re.search(r"in always_breaks\n.*no soup today", detail["error"]["stack"])
    assert [attempt["number"] for attempt in detail["attempts"]] == [1, 2, 3, 4]


@pytest.mark.parametrize("local", [False, True])
def test_a_component_of_ones_own(api, local):
    run = api.finish({"nodes": {"a": {"use": "shout", "local": local, "with": {"text": "hi", "times": "2"}}}}, {"n": 1})
    detail = api.node(run["id"], "a")

    assert run["output"] == detail["output"] == {"text": "HIHI", "data": {"n": 1}, "attempt": 1}
    assert (detail["input"], detail["settings"]) == ({"n": 1}, {"text": "hi", "times": "2"})
    assert [line["message"] for line in detail["logs"]] == ["shouting hi"]


@pytest.mark.parametrize(
    ("node", "code"),
    [
        ({"use": "refuses"}, "declined"),
        ({"use": "refuses", "local": True}, "declined"),
        ({"use": "shout", "with": {"text": "{{ [1] }}"}}, "invalid_settings"),
        ({"use": "gives", "with": {"kind": "object"}}, "bad_output"),
        ({"use": "gives", "with": {"kind": "nan"}}, "bad_output"),
    ],
)
def test_what_would_fail_again_is_not_retried(api, node, code):
    run = api.finish({"nodes": {"a": node}})

    assert (run["error"]["code"], run["nodes"]["a"]["attemptCount"]) == (code, 1)


def test_a_dataclass_becomes_json(api):
    assert api.output("nodes: {a: {use: gives, with: {kind: dataclass}}}") == {"due": "2026-01-02", "total": 1.5}


def test_a_timeout_stops_the_attempt(api, tmp_path):
    marker = tmp_path / "marker"
    run = api.finish({"nodes": {"a": {"use": "spins", "timeout": 1, "retry": 0, "with": {"marker": str(marker)}}}})

    assert run["error"]["code"] == "timeout"
    eventually(lambda: marker.read_text() == "stopped")


def test_cancel_reaches_a_running_component(either, tmp_path):
    marker = tmp_path / "marker"
    id = either.start({"nodes": {"a": {"use": "spins", "with": {"marker": str(marker)}}}})
    eventually(marker.exists)

    command = either.command(id, "cancel")

    assert either.ended(id)["status"] == "canceled"
    assert either.json(f"/runs/{id}/commands/{command['id']}")["state"] == "confirmed"
    eventually(lambda: marker.read_text() == "stopped")


@pytest.mark.parametrize("local", [False, True])
def test_a_canceled_call_is_no_failure_in_the_workers_log(own_stack, service, local):
    stack, release = own_stack, threading.Event()
    node = {"use": "http", "local": local, "with": {"url": service.on("/slow", lambda _: release.wait(60))}}
    id = stack.api.start({"nodes": {"a": node}})
    eventually(lambda: service.to("/slow") and attributes(stack.history(id), "activityTaskScheduled"))

    stack.api.command(id, "cancel")
    eventually(lambda: f"at a of run {id} was interrupted" in stack.logs())
    stack.worker.terminate()
    stack.worker.wait(60)
    release.set()

    assert "Traceback" not in stack.logs()


@pytest.mark.parametrize(
    "expression",
    ["1 / 0", "input.nope", "'x' * 10**10", "1e308 * 10", "'1e999' | float", "range(10**9)", "[1] | sort(1, 2, 3, 4)"],
)
def test_a_bad_expression_fails_its_node_and_no_workflow_task(stack, expression):
    run = stack.api.finish({"nodes": {"a": {"use": "set", "with": {"value": f"{{{{ {expression} }}}}"}}}})

    assert (run["status"], run["error"]["nodeId"]) == ("failed", "a")
    assert run["error"]["code"] != "internal_error"
    assert attributes(stack.history(run["id"]), "workflowTaskFailed") == []


def test_only_components_are_activities_and_they_are_named(stack):
    run = stack.api.finish(
        """
nodes:
  a: {use: set, with: {value: "{{ 1 + 1 }}"}}
  b: {use: condition, after: a, with: {expr: data == 2}}
  c: {use: switch, after: b.true, with: {cases: {two: data == 2}}}
  nap: {use: delay, after: c.two, with: {for: 2s}}
  say: {use: echo, after: nap, with: {value: "{{ data }}"}}
"""
    )
    history = stack.history(run["id"])

    assert [each["activityType"]["name"] for each in attributes(history, "activityTaskScheduled")] == ["echo"]
    summaries = [
        json.loads(base64.b64decode(each["userMetadata"]["summary"]["data"]))
        for each in history
        if "userMetadata" in each
    ]
    assert summaries == ["nap: delay 2s", "say"]


def test_a_component_on_a_queue_of_its_own(stack, tmp_path, unique):
    file = tmp_path / "gpu.py"
    file.write_text(f"import stockpot\n@stockpot.component\ndef {unique}(): return 'rendered'")
    worker = stack.start_worker("--components", str(file), "--queue", unique)

    assert stack.api.output({"nodes": {"a": {"use": unique}}}) == "rendered"
    stack.kill(worker)


def test_editing_a_recipe_leaves_a_run_in_flight_alone(api, unique):
    recipe = "nodes: {w: {use: wait, with: {event: go}}, v: {use: set, after: w, with: {value: old}}}"
    api.push(unique, recipe)
    id = api.start(unique)
    api.push(unique, recipe.replace("old", "new"))
    expect(204, api.delete(f"/recipes/{unique}"))

    api.command(id, "event", name="go")

    assert api.ended(id)["output"] == "old"


@pytest.mark.parametrize("name", ["1000genome-52", "rnaseq-197", "epigenomics-515", "montage-2122"])
def test_real_graphs_run_with_every_edge_respected(api, name, is_thorough):
    tasks = json.loads((shared_data("wfcommons") / f"{name}.json").read_text())["tasks"]
    ids = {task: f"n{number}" for number, task in enumerate(tasks)}
    nodes = {
        ids[task]: {"use": "echo", "name": task, "after": [ids[each] for each in parents]}
        for task, parents in tasks.items()
    }
    if len(nodes) > 1_000 and not is_thorough:  # the smaller graphs already have more calls than may be in flight
        for number, node in enumerate(nodes.values()):
            node |= {"use": "set", "with": {"value": None}} if number % 16 else {}

    run = api.ended(api.start({"nodes": nodes}), timeout=220)

    assert set(statuses(run).values()) == {"completed"}
    events = api.events(run["id"])
    assert len(events) == 2 * len(nodes) + 2
    seq = {(event["type"], event.get("nodeId")): event["seq"] for event in events}
    for id, node in nodes.items():
        assert all(seq["node-completed", parent] < seq["node-started", id] for parent in node["after"])
