"""A `local` call saves round trips, and is as safe as any other."""

import threading
from datetime import datetime

from tests.support.deployment import attributes
from tests.support.waiting import eventually
from worker import LOCAL_SLOTS


def chain(length, **keys):
    def node(n):
        return {"use": "http", "after": [f"n{n - 1}"] if n else [], "with": {"url": f"{{{{ input.url }}}}/{n}"}}

    return {"local": True, "nodes": {f"n{n}": node(n) for n in range(length)}, **keys}


def activities(stack, id):
    return [each["activityType"]["name"] for each in attributes(stack.history(id), "activityTaskScheduled")]


def spinning(marker):
    return {"local": True, "nodes": {"a": {"use": "spins", "with": {"marker": str(marker)}}}}


def test_a_whole_recipe_is_local_but_for_the_nodes_that_say_otherwise(stack):
    inner = {"use": "foreach", "with": {"items": [1]}, "nodes": {"b": {"use": "echo"}}}
    nodes = {"a": inner, "c": {"use": "shout", "after": "a", "local": False, "with": {"text": "hi"}}}

    run = stack.api.finish({"local": True, "nodes": nodes})

    assert (run["status"], activities(stack, run["id"])) == ("completed", ["shout"])


def test_a_slow_call_becomes_an_activity_and_is_made_once(stack, service):
    release = threading.Event()
    service.on("/0", lambda _: release.wait(600))
    id = stack.api.start(chain(1), {"url": service.url})

    eventually(lambda: activities(stack, id) == ["http"])
    release.set()

    assert (stack.api.ended(id)["output"], len(service.requests)) == (True, 1)


def test_a_cancel_stops_the_call(api, tmp_path):
    id = api.start(spinning(marker := tmp_path / "marker"))
    eventually(marker.exists)

    api.command(id, "cancel")

    assert api.ended(id)["status"] == "canceled"
    eventually(lambda: marker.read_text() == "stopped")


def test_the_call_of_a_run_that_was_ended_elsewhere_is_stopped(stack, tmp_path):
    id = stack.api.start(spinning(marker := tmp_path / "marker"))
    eventually(marker.exists)

    stack.temporal("workflow", "terminate", "--workflow-id", id)

    eventually(lambda: marker.read_text() == "stopped")


def test_a_pause_gets_through_a_chain_of_quick_calls(api, service):
    has_id = threading.Event()
    service.on("*", "done")
    service.on("/2", lambda _: has_id.wait(600) and api.command(id, "pause"))
    id = api.start(chain(12), {"url": service.url})
    has_id.set()

    api.paused(id, waits=0)
    assert len(service.requests) <= 4
    api.command(id, "resume")

    assert (api.ended(id)["output"], len(service.requests)) == ("done", 12)


def test_a_timer_fires_beside_an_endless_chain_of_quick_calls(stack, service):
    service.on("/ready", lambda _: bool(service.to("/ring")))
    service.on("/ring", "rung")
    recipe = """
local: true
nodes:
  later: {use: delay, with: {for: 0.1}}
  ring: {use: http, after: later, with: {url: "{{ input.url }}/ring"}}
  poll: {use: loop, with: {until: data, max: 10000}, nodes: {ask: {use: http, with: {url: "{{ input.url }}/ready"}}}}
"""
    run = stack.api.finish(recipe, {"url": service.url})

    assert run["status"] == "completed"
    assert activities(stack, run["id"]), "Only an activity ends the workflow task before Temporal's own timeout."


def test_events_have_the_time_at_which_a_call_ended(api, service):
    service.on("*", lambda _: threading.Event().wait(0.3))

    run = api.finish(chain(2), {"url": service.url})

    first, *_, last = (datetime.fromisoformat(event["time"]) for event in api.events(run["id"]))
    assert min(node["durationMs"] for node in run["nodes"].values()) >= 300
    assert (last - first).total_seconds() >= 0.6


def test_a_lost_worker_costs_only_the_call_in_flight_whose_repeat_is_an_activity(own_stack, service):
    stack, release = own_stack, threading.Event()
    service.on("*", "done")
    service.on("/2", lambda _: release.wait(600))
    quick = stack.api.start(chain(4), {"url": service.url})
    eventually(lambda: activities(stack, quick))
    service.on("/fresh/1", lambda _: stack.kill(stack.worker), "again")
    fresh = stack.api.start(chain(3), {"url": f"{service.url}/fresh"})
    stack.worker.wait()
    release.set()
    stack.start_worker()

    assert [stack.api.ended(id)["status"] for id in (quick, fresh)] == ["completed", "completed"]
    calls = sorted((request.path, request.headers["idempotency-key"]) for request in service.requests)
    assert [path for path, _ in calls] == ["/0", "/1", "/2", "/2", "/3", "/fresh/0", "/fresh/1", "/fresh/1", "/fresh/2"]
    assert len(set(calls)) == 7
    (repeat,) = attributes(stack.history(fresh), "activityTaskScheduled")
    assert repeat["retryPolicy"]["maximumAttempts"] == 6


def test_under_overload_local_work_is_bounded_and_nothing_runs_twice(api, tmp_path):
    ledger = tmp_path / "ledger"
    toil = {"use": "toils", "local": True, "with": {"ledger": str(ledger), "crowd": LOCAL_SLOTS}}
    each = {"use": "foreach", "with": {"items": "{{ range(20) }}", "concurrency": 20}, "nodes": {"toil": toil}}

    ids = [api.start({"nodes": {"each": each}}) for _ in range(30)]

    assert max(max(api.ended(id, 150)["output"]) for id in ids) == LOCAL_SLOTS
    lines = ledger.read_text().splitlines()
    assert len(lines) == len(set(lines)) == 600
