"""Batches save round trips, and change no result."""

import threading
from collections import Counter

import pytest

from stockpot.testing import simulate
from tests.support.components import takes_one
from tests.support.deployment import attributes
from tests.support.service import Reply
from tests.support.waiting import eventually


def recipe(count, **settings):
    body = {
        "get": {"use": "http", "retry": {"delay": 0}, "with": {"url": "{{ input.url }}/{{ nodes.unit }}/{{ n }}"}},
        "odd": {"use": "set", "after": "get", "if": "index % 2", "with": {"value": "{{ node.path }}"}},
    }
    each = {
        "use": "foreach",
        "after": "unit",
        "with": {"items": list(range(count)), "as": "n", **settings},
        "nodes": body,
    }
    each["output"] = "{{ [nodes.get, nodes.odd | default(none)] }}"
    return {"nodes": {"unit": {"use": "set", "with": {"value": "item"}}, "each": each}}


def echoing(service):
    service.on("*", lambda request: request.path)
    return {"url": service.url}


def test_batches_give_what_single_items_give(either, service):
    def story(**settings):
        service.on("/item/3", Reply(status=400))
        service.on("/item/4", Reply(status=503), "again")
        run = either.finish(recipe(12, on_error="collect", **settings), echoing(service))
        del run["output"][3]["error"]["details"]["headers"]["date"]
        return run["output"], Counter((event["type"], event.get("nodeId")) for event in either.events(run["id"]))

    single = story()
    service.requests.clear()

    assert story(batch=5) == single
    assert (single[0][3]["error"]["node"], single[0][4], single[0][5]) == (
        "each[3].get",
        ["again", None],
        ["/item/5", "each[5].odd"],
    )
    assert len({(request.path, request.headers["idempotency-key"]) for request in service.requests}) == 12
    assert len({request.headers["idempotency-key"] for request in service.requests}) == 12


def test_batches_read_large_values_from_the_store(either):
    row = {"use": "set", "with": {"value": "{{ nodes.table[item] ~ input.text[item] }}"}}
    each = {"use": "foreach", "after": "table", "with": {"items": [0, 1, 2], "batch": 1}, "nodes": {"row": row}}
    table = {"use": "set", "with": {"value": "{{ 'abc' * 10000 }}"}}

    assert either.output({"nodes": {"table": table, "each": each}}, {"text": "xyz" * 10_000}) == ["ax", "by", "cz"]


def test_a_component_that_changes_its_settings_changes_them_for_itself_alone(api):
    take = {"use": "takes_one", "with": {"rows": "{{ input.rows }}"}}
    each = {"use": "foreach", "with": {"items": [0, 1, 2], "batch": 3}, "nodes": {"take": take}}
    recipe, input = {"nodes": {"each": each}}, {"rows": [1, 2, 3]}

    assert api.output(recipe, input) == simulate(recipe, input=input, components=[takes_one]).output == [3, 3, 3]


def test_a_batch_is_one_activity(stack, service):
    run = stack.api.finish(recipe(12, batch=5), echoing(service))

    assert len(attributes(stack.history(run["id"]), "activityTaskScheduled")) == 3
    assert stack.api.node(run["id"], "each[11].get")["output"] == "/item/11"


def test_batches_side_by_side_keep_the_order_of_the_results(api, service):
    output = api.output(recipe(88, batch=11, concurrency=10), echoing(service))

    assert [path for path, _ in output] == [f"/item/{n}" for n in range(88)]
    assert len(service.requests) == 88


def test_a_failed_item_stops_the_rest_and_a_retry_repeats_only_that(either, service):
    service.on("/item/6", Reply(status=400), "mended")
    run = either.finish(recipe(12, batch=5, concurrency=1), echoing(service))
    assert (run["error"]["nodeId"], len(service.requests)) == ("each[6].get", 7)

    either.command(run["id"], "retry")

    assert len(either.ended(run["id"])["output"]) == 12
    assert [request.path for request in service.requests[7:]] == [f"/item/{n}" for n in range(6, 12)]


def test_a_foreach_that_is_repeated_leaves_the_calls_of_its_other_batches_alone(api, service):
    release = threading.Event()
    fail = threading.Event()
    service.on("/item/1", lambda _: fail.wait(600) and Reply(status=400), "mended")
    service.on("/item/3", lambda _: release.wait(600))
    twice = recipe(4, batch=2, concurrency=4)
    twice["nodes"]["each"] |= {"retry": {"max": 1, "delay": 0}, "output": "{{ nodes.get }}"}
    del twice["nodes"]["each"]["nodes"]["odd"]
    id = api.start(twice, echoing(service))
    eventually(lambda: service.to("/item/3") and len(api.events(id, "node-completed")) == 3)
    fail.set()
    eventually(lambda: api.get(f"/runs/{id}/nodes/each").json().get("error"))
    release.set()

    assert api.ended(id)["output"] == ["/item/0", "mended", "/item/2", True]
    assert sorted(request.path[-1] for request in service.requests) == list("01123")


def test_cancel_stops_a_batch(api, service):
    release = threading.Event()
    service.on("/item/1", lambda _: release.wait(600))
    id = api.start(recipe(12, batch=5, concurrency=1), echoing(service))
    eventually(lambda: service.to("/item/1"))

    api.command(id, "cancel")

    assert (api.ended(id)["status"], api.node(id, "each[1].get")["status"]) == ("canceled", "canceled")
    release.set()


def test_a_batch_whose_worker_dies_does_not_repeat_what_it_recorded(own_stack, service):
    release = threading.Event()
    service.on("/item/1", Reply(status=400))
    service.on("/item/3", lambda _: release.wait(600))
    id = own_stack.api.start(recipe(6, batch=6, concurrency=1, on_error="collect"), echoing(service))
    eventually(lambda: service.to("/item/3"))
    own_stack.kill(own_stack.worker)
    release.set()
    own_stack.start_worker()

    output = own_stack.api.ended(id)["output"]

    assert (output[0], output[1]["error"]["code"], output[3]) == (
        ["/item/0", None],
        "http_error",
        [True, "each[3].odd"],
    )
    assert [request.path[-1] for request in service.requests] == list("0123345")
    assert len({request.headers["idempotency-key"] for request in service.to("/item/3")}) == 1


def test_batches_go_to_every_worker_though_the_first_has_room(own_stack):
    workers = {own_stack.worker.pid, own_stack.start_worker().pid}
    settings = {"items": list(range(60)), "batch": 1, "concurrency": 1}
    each = {"use": "foreach", "with": settings, "nodes": {"where": {"use": "tells_its_process"}}}

    assert set(own_stack.api.finish({"nodes": {"each": each}})["output"]) == workers


def test_a_long_loop_is_batched_unasked_unless_it_opts_out(stack, service):
    def story(**settings):
        run = stack.api.finish(recipe(200, concurrency=20, **settings), echoing(service))
        events = Counter((event["type"], event.get("nodeId")) for event in stack.api.events(run["id"]))
        names = {each["activityType"]["name"] for each in attributes(stack.history(run["id"]), "activityTaskScheduled")}
        return run["output"], events, "stockpot.batch" in names

    *batched, had_batches = story()

    assert (story(batch=False), had_batches) == ((*batched, False), True)
    assert len({request.headers["idempotency-key"] for request in service.requests}) == len(service.requests) == 400


WAITING = """
nodes:
  each:
    use: foreach
    with: {items: "{{ range(200) }}", concurrency: 20}
    nodes:
      get: {use: http, with: {url: "{{ input.url }}/{{ item }}"}}
      ask: {use: approval, after: get, if: item == 70}
      nap: {use: delay, after: get, if: item == 90, with: {for: 2.1}}
    output: "{{ nodes.get }}"
triggers:
  last: {on: node-completed, node: "each[199].get", run: CHILD, input: {path: "{{ event.nodeId }}"}}
"""


def test_items_wait_and_triggers_fire_while_a_slow_call_goes_on(either, service, unique):
    release = threading.Event()
    service.on("/0", lambda _: release.wait(600) and "/0")
    service.on("/3", {"pending": True, "task_id": unique})
    either.push(unique, "nodes: {a: {use: set, with: {value: '{{ input.path }}'}}}")
    id = either.start(WAITING.replace("CHILD", unique), echoing(service))

    either.until(id, lambda run: any(wait["taskId"] == unique for wait in run["waits"]))
    either.call_back(unique, result="/3")
    release.set()
    assert either.paused(id)["waits"][0]["nodeId"] == "each[70].ask"
    either.command(id, "approve", nodeId="each[70].ask", approved=True)

    run = either.ended(id)
    assert run["output"] == [f"/{n}" for n in range(200)]
    assert [either.ended(child)["output"] for child in run["childRunIds"]] == ["each[199].get"]
    assert len(service.requests) == 200


def test_a_slow_call_holds_up_no_other_item_of_a_long_loop(api, service):
    service.on("/item/0", lambda _: eventually(lambda: len(service.requests) == 200) and "last")

    output = api.output(recipe(200, concurrency=2), echoing(service))

    assert (output[0][0], len(service.requests)) == ("last", 200)


@pytest.mark.parametrize("settings", [{}, {"batch": 200}], ids=["unasked", "asked"])
def test_a_pause_starts_no_further_node_of_a_batch(api, service, settings):
    release = threading.Event()
    service.on("/item/5", lambda _: release.wait(600))
    id = api.start(recipe(200, concurrency=1, **settings), echoing(service))
    eventually(lambda: service.to("/item/5"))
    api.command(id, "pause")
    api.until(id, lambda run: run["held"])
    release.set()

    api.paused(id, waits=0)
    assert (len(service.requests), api.node(id, "each[5].get")["output"]) == (6, True)
    api.command(id, "resume")

    assert (len(api.ended(id)["output"]), len(service.requests)) == (200, 200)


def test_a_cancel_stops_the_calls_of_a_batch(api, tmp_path):
    body = {"a": {"use": "spins", "with": {"marker": str(marker := tmp_path / "marker")}}}
    id = api.start({"nodes": {"each": {"use": "foreach", "with": {"items": [0], "batch": 5}, "nodes": body}}})
    eventually(marker.exists)

    api.command(id, "cancel")

    eventually(lambda: marker.read_text() == "stopped")
    assert api.ended(id)["status"] == "canceled"
