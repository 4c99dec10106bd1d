"""Errors by kind, undos and `finally`, on Temporal."""

import json

import pytest

from tests.support.api import expect, post
from tests.support.deployment import attributes
from tests.support.service import Reply
from tests.support.waiting import eventually

TRIP = """
nodes:
  seats:
    use: foreach
    with: {items: [a, b], concurrency: 1}
    nodes:
      book:
        use: http
        with: {url: "{{ input.url }}/book", json: "{{ uuid }}"}
        undo: {use: http, with: {url: "{{ input.url }}/release/{{ item }}", json: {id: "{{ data }}"}, callback: true}}
  gate: {use: approval, after: seats, if: input.asks}
  pay: {use: http, after: [seats, gate], with: {url: "{{ input.url }}/pay"}}
finally:
  report: {use: http, with: {url: "{{ input.url }}/report", json: "{{ run.status }}"}}
"""


def paths(service):
    return [request.path for request in service.requests]


def test_an_error_has_the_replys_details_without_its_secrets(api, service, unique):
    expect(200, api.put(f"/secrets/{unique}", json={"value": "s3cret-token"}))
    refusal = Reply({"code": "gone", "seen": "s3cret-token"}, 404, {"X-Id": "7", "Set-Cookie": "session=1"})
    get = {
        "use": "http",
        "with": {"url": service.on("/", Reply(b"", 409), refusal), "headers": {"a": f"{{{{ secrets.{unique} }}}}"}},
        "retry": {"delay": 0, "if": "error.details.status == 409"},
        "catch": {"missing": "error.details.body.code == 'gone'"},
    }

    run = api.finish(
        {"nodes": {"get": get, "then": {"use": "echo", "after": "get.missing", "with": {"value": "{{ data }}"}}}}
    )

    details = run["output"]["details"]
    assert (details["status"], details["body"]) == (404, {"code": "gone", "seen": "***"})
    assert (details["headers"]["x-id"], details["headers"]["set-cookie"]) == ("7", "***")
    node = api.node(run["id"], "get")
    assert (node["slot"], node["error"]["details"], node["attemptCount"]) == ("missing", details, 2)


def test_a_failed_run_is_undone_and_its_retry_books_anew(either, service):
    service.on("*", "done")
    service.on("/book", lambda request: request.json)
    service.on("/pay", Reply({}, 402), "paid")
    service.on("/release/b", Reply({}, 403))

    run = either.finish(TRIP, {"url": service.url, "asks": False})

    assert paths(service) == ["/book", "/book", "/pay", "/release/b", "/release/a", "/report"]
    assert service.to("/release/a")[0].json["id"] == service.requests[0].json
    assert (run["error"]["nodeId"], run["error"]["details"]["status"]) == ("pay", 402)
    assert [error["nodeId"] for error in run["cleanupErrors"]] == ["seats[1].book.undo"]
    either.command(run["id"], "retry")
    run = either.until(run["id"], lambda run: run["status"] == "completed")
    assert (paths(service)[6:], run["cleanupErrors"]) == (["/book", "/pay", "/report"], [])
    assert len({(each.json, each.headers["idempotency-key"]) for each in service.to("/book")}) == 3


@pytest.mark.parametrize("name", ["stack", "restless_stack"])
@pytest.mark.parametrize("force", [False, True])
def test_a_canceled_run_stays_open_for_an_undo_that_waits(request, name, service, force):
    stack = request.getfixturevalue(name)
    service.on("*", "done")
    service.on("/release/b", {"pending": True, "task_id": "t"})
    id = stack.api.start(TRIP, {"url": service.url, "asks": True})
    stack.api.paused(id)

    stack.api.command(id, "cancel")
    stack.api.until(id, lambda run: [wait["nodeId"] for wait in run["waits"]] == ["seats[1].book.undo"])
    if force:
        stack.api.command(id, "cancel", force=True)
    else:
        post(service.to("/release/b")[0].json["callback_url"], {"task_id": "t", "success": True})

    assert stack.api.ended(id)["status"] == "canceled"
    assert paths(service)[3:] == ([] if force else ["/release/a", "/report"])
    eventually(lambda: stack.describe(id)["workflowExecutionInfo"]["status"].endswith("CANCELED"))


def test_a_forced_cancel_reaches_the_children(api, service, unique):
    service.on("*", "done")
    api.push(unique, TRIP)
    id = api.start({"nodes": {"it": {"use": "call", "with": {"recipe": unique}}}}, {"url": service.url, "asks": True})
    (child,) = api.until(id, lambda run: run["status"] == "paused")["childRunIds"]

    api.command(id, "cancel", force=True)

    assert (api.ended(id)["status"], api.ended(child)["status"]) == ("canceled", "canceled")
    assert paths(service) == ["/book", "/book"]


def test_an_undo_has_its_secrets_and_the_ones_in_its_nodes_output(api, service, unique):
    expect(200, api.put(f"/secrets/{unique}", json={"value": "s3cret-token"}))
    url, secret = service.on("/", lambda request: request.json), f"{{{{ secrets.{unique} }}}}"
    undo = {"use": "http", "with": {"url": url, "json": ["{{ data }}", secret]}}
    book = {"use": "http", "with": {"url": url, "json": secret}, "undo": undo}

    run = api.finish({"nodes": {"book": book, "no": {"use": "fail", "after": "book"}}})

    assert service.requests[1].json == ["s3cret-token"] * 2
    assert "s3cret" not in json.dumps([api.node(run["id"], "book.undo"), api.events(run["id"])])


def test_a_race_and_an_undo_cost_temporal_nothing_but_their_calls(stack):
    def cost(**nodes):
        id = stack.api.finish({"nodes": nodes})["id"]
        history = eventually(lambda: (found := stack.history(id)) and "Execution" in "".join(found[-1]) and found)
        return [len(attributes(history, kind)) for kind in ("workflowTaskScheduled", "activityTaskScheduled")]

    call, fail = {"use": "echo"}, {"use": "fail", "after": "b"}
    plain = {"a": call, "b": call | {"after": "a"}, "no": fail}
    raced = plain | {"a": {"use": "race", "nodes": {"it": call, "late": {"use": "delay", "with": {"for": "1h"}}}}}
    undone = {"b": call | {"undo": call}, "no": fail}

    # A busy machine can cost any run a further task.
    eventually(lambda: cost(**plain) == cost(**raced) == cost(**undone) == [3, 2])
