"""`batch` and `local` save round trips, and change no result."""

import json
import threading
from collections import Counter

import pytest

from stockpot.engine.engine import Engine
from stockpot.engine.state import Identity, RunState
from stockpot.testing import simulate
from tests.support.components import takes_one
from tests.support.deployment import attributes
from tests.support.recipes import plan_of, problems_of
from tests.support.service import Reply
from tests.support.waiting import eventually
from worker import LOCAL_SLOTS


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


@pytest.mark.parametrize(
    ("count", "concurrency", "shares"),
    [(800, 100, [50, 50]), (800, 11, [5, 5]), (800, 300, [100] * 3), (799, 100, [100]), (800, 9, [9])],
)
def test_the_batches_in_flight_share_the_concurrency(count, concurrency, shares):
    plan = plan_of(json.dumps(recipe(count, batch=100, concurrency=concurrency)))

    step = Engine(plan, RunState(Identity("run"), {})).advance(0)

    assert [call.batch.at_once for call in step.actions] == shares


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
    twice["nodes"]["each"]["retry"] = {"max": 1, "delay": 0}
    id = api.start(twice, echoing(service))
    eventually(lambda: service.to("/item/3") and len(api.events(id, "node-skipped")) == 2)
    fail.set()
    eventually(lambda: api.get(f"/runs/{id}/nodes/each").json().get("error"))
    release.set()

    assert [reply for reply, _ in api.ended(id)["output"]] == ["/item/0", "mended", "/item/2", True]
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


def test_a_reply_that_says_pending_fails_its_item(api, service):
    service.on("/item/0", {"pending": True, "task_id": "t1"})

    assert api.finish(recipe(1, batch=5), echoing(service))["error"]["code"] == "pending_in_batch"


@pytest.mark.parametrize(
    "node",
    [
        "{use: delay}",
        "{use: approval}",
        "{use: call, with: {recipe: other}}",
        "{use: http, with: {url: u, callback: true}}",
        "{use: work, with: {value: '{{ node.callback_url }}'}}",
        "{use: work, pending: {timeout: 1h}}",
        "{use: work, queue: gpu}",
        "{use: loop, with: {until: true, every: 1s}, nodes: {b: {use: work}}}",
        "{use: work}}}}\ntriggers: {t: {on: node-failed, run: other}}\n#",
    ],
)
def test_a_body_that_can_wait_is_refused(node):
    (problem,) = problems_of(f"nodes: {{each: {{use: foreach, with: {{items: [], batch: 5}}, nodes: {{a: {node}}}}}}}")

    assert "cannot have `batch`" in problem.message


def test_an_unknown_component_in_a_batch_is_only_that():
    (problem,) = problems_of("nodes: {each: {use: foreach, with: {items: [], batch: 5}, nodes: {a: {use: wrok}}}}")

    assert "`work`" in problem.message


def test_under_overload_local_work_is_bounded_and_nothing_runs_twice(api, tmp_path):
    ledger = tmp_path / "ledger"
    toil = {"use": "toils", "local": True, "with": {"ledger": str(ledger), "crowd": LOCAL_SLOTS}}
    each = {"use": "foreach", "with": {"items": "{{ range(20) }}", "concurrency": 20}, "nodes": {"toil": toil}}

    ids = [api.start({"nodes": {"each": each}}) for _ in range(30)]

    assert max(max(api.ended(id, 150)["output"]) for id in ids) == LOCAL_SLOTS
    lines = ledger.read_text().splitlines()
    assert len(lines) == len(set(lines)) == 600
