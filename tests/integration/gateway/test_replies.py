"""Webhooks with `reply: true`."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.api import expect, keyless
from tests.support.waiting import eventually

GATE = {"use": "wait", "with": {"event": "go"}}


def respond(after=(), **settings):
    return {"use": "respond", "after": list(after), "with": settings}


def stored(api, name, nodes, output=None, **webhook):
    """Gives a function that delivers to it."""
    start = {"webhook": {"verify": "none", "reply": True, **webhook}}
    api.push(name, {"start": [start], "nodes": nodes} | ({"output": output} if output else {}))
    url = f"{api.url}/hooks/{api.json('/whoami')['tenantId']}/{name}"
    return lambda body=None, id="", method="POST": keyless.request(
        method, url, json=body or {}, headers={"Idempotency-Key": id}
    )


def only_run(api, name):
    (run,) = eventually(lambda: api.json("/runs", recipe=name)["runs"])
    return run["id"]


def seen(response):
    return response.status_code, response.headers.get("content-type"), response.content


def test_the_run_goes_on_after_its_reply_and_a_redelivery_gets_the_same(either, unique):
    answer = respond(status=201, headers={"X-Table": ["{{ input.table }}", 5]}, body={"id": "{{ uuid }}"})
    deliver = stored(either, unique, {"answer": answer, "gate": GATE | {"after": "answer"}, "late": respond(["gate"])})

    with ThreadPoolExecutor(3) as pool:
        first, *again = pool.map(lambda _: deliver({"table": 4}, "d1"), range(3))
    id = either.paused(only_run(either, unique))["id"]
    either.command(id, "event", name="go")

    assert either.ended(id)["status"] == "completed"
    assert (first.status_code, first.headers.get_list("x-table"), len(first.json()["id"])) == (201, ["4", "5"], 36)
    assert [seen(each) for each in (*again, deliver({"table": 4}, "d1"))] == [seen(first)] * 3


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, (200, None, b"")),
        ({"status": 204, "body": "dropped"}, (204, None, b"")),
        ({"body": "Crème"}, (200, "text/plain; charset=utf-8", "Crème".encode())),
        ({"body": "<p>", "headers": {"content-type": "text/html"}}, (200, "text/html; charset=utf-8", b"<p>")),
        ({"body": "[1 ]", "headers": {"Content-Type": "application/json"}}, (200, "application/json", b"[1 ]")),
        (
            {"body": "é", "headers": {"Content-Type": "text/csv; charset=iso-8859-1"}},
            (200, "text/csv; charset=utf-8", "é".encode()),
        ),
        ({"status": 404, "body": False}, (404, "application/json", b"false")),
        ({"headers": {"Content-Type": "multipart/x-mixed-replace"}}, (200, "application/octet-stream", b"")),
    ],
)
def test_what_a_body_is_sent_as(api, unique, settings, expected):
    assert seen(stored(api, unique, {"a": respond(**settings)})()) == expected


def test_a_redirect_and_a_head(api, unique):
    answer = respond(status=302, headers={"Location": "/menu?dish=crème brûlée"}, body="Moved")
    response = stored(api, unique, {"a": answer}, methods="HEAD")(method="HEAD")

    assert (response.headers["location"], response.content) == ("/menu?dish=cr%C3%A8me%20br%C3%BBl%C3%A9e", b"")


@pytest.mark.parametrize("by_respond", [True, False])
def test_a_file_is_served_as_its_content(api, unique, by_respond):
    nodes = {"file": {"use": "export", "with": {"filename": "menü.html", "content": "<p>Soup" * 20_000}}}
    response = stored(api, unique, nodes | ({"a": respond(["file"], body="{{ data }}")} if by_respond else {}))()

    assert seen(response) == (200, "text/html", b"<p>Soup" * 20_000)
    assert response.headers["content-disposition"] == "inline; filename*=UTF-8''men%C3%BC.html"
    assert response.headers["content-security-policy"].startswith("sandbox ")


def test_another_tenants_file_is_not_served(stack, unique):
    file = stack.api.output("nodes: {a: {use: export, with: {filename: a.txt, content: private}}}")

    response = stored(stack.api_for(unique), unique, {"a": respond(body=file)})()

    assert expect(500, response)["code"] == "run_failed"


def test_a_stranger_cannot_have_a_file_echoed_by_naming_it(api, unique):
    file = api.output("nodes: {a: {use: export, with: {filename: a.txt, content: private}}}")
    echo = {"a": {"use": "set", "with": {"value": "{{ input.it | default(input) }}"}}}
    deliver, url = stored(api, unique, echo, methods=["GET", "POST"]), f"{api.url}/hooks/default/{unique}"
    api.push(f"{unique}-form", {"start": {"form": {}}, "inputs": {"it": {"type": "object"}}, "nodes": echo})

    on_a_form = keyless.post(f"{api.url}/forms/default/{unique}-form", data={"it": json.dumps({"in": [file]})})
    tries = [deliver({"it": file}), keyless.get(url, params=file), keyless.post(url, data=file), on_a_form]

    assert [each.status_code for each in tries] == [422] * 4
    assert expect(200, deliver(anothers := file | {"id": "AAMk17"})) == anothers


@pytest.mark.parametrize("output", ["Soup", {"large": "x" * 100_000}])
def test_a_run_that_ends_first_answers_with_its_output(either, unique, output):
    deliver = stored(either, unique, {"a": {"use": "set", "with": {"value": "{{ input.it }}"}}})

    assert expect(200, deliver({"it": output}, "d1")) == expect(200, deliver({"it": "other"}, "d1")) == output


def test_a_failure_tells_nothing_of_the_inside_and_a_retry_can_mend_it(api, unique):
    check = {"use": "fail", "if": "run.attempt == 1", "with": {"message": "The pantry is locked", "code": "pantry"}}
    deliver = stored(api, unique, {"inside": check}, output="{{ 'mended' }}")

    first, id = deliver(id="d1"), only_run(api, unique)
    assert seen(deliver(id="d1")) == seen(first)
    assert first.status_code == 500
    assert not any(word in first.text for word in ("pantry", "inside", id, unique))

    api.command(id, "retry", **{"from": "inside"})
    assert expect(200, deliver(id="d1")) == "mended"


def test_after_the_timeout_it_is_the_usual_202_and_a_redelivery_has_the_late_reply(api, unique):
    deliver = stored(api, unique, {"gate": GATE, "a": respond(["gate"], body="late")}, reply_timeout="100ms")

    first = expect(202, deliver(id="d1"))
    assert expect(202, deliver(id="d1")) == first | {"status": "duplicate"}
    api.command(first["runId"], "event", name="go")
    api.ended(first["runId"])

    assert deliver(id="d1").text == "late"


def test_the_reply_does_not_wait_for_the_call_that_follows_it(api, unique):
    unserved = {"use": "echo", "after": "a", "queue": "nobody"}
    nodes = {"first": {"use": "echo"}, "a": respond(["first"], body="now"), "never": unserved}

    assert stored(api, unique, nodes)().text == "now"


def test_it_is_held_through_a_pause_and_can_come_from_a_batch_in_an_included_recipe(api, unique):
    inner = {"a": respond(body="item {{ item }}") | {"if": "item == 3"}}
    each = {"use": "foreach", "with": {"items": list(range(6)), "batch": 2}, "nodes": inner}
    api.push(f"{unique}-part", {"nodes": {"each": each}})
    nodes = {"gate": GATE, "part": {"use": "include", "after": "gate", "with": {"recipe": f"{unique}-part"}}}

    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(stored(api, unique, nodes))
        api.command(api.paused(only_run(api, unique))["id"], "event", name="go")

    assert held.result().text == "item 3"


def test_a_secret_is_masked(stack, unique):
    api = stack.api_for(unique)
    expect(200, api.put("/secrets/KEY", json={"value": "pantry7c41e9b2d6"}))
    nodes = {"key": {"use": "echo", "with": {"value": "{{ secrets.KEY }}"}}}
    bodies = ("is {{ data }}", ["{{ data }}"])

    replies = [
        stored(api, f"r{n}", nodes | {"a": respond(["key"], headers={"X-Key": "{{ data }}"}, body=body)})()
        for n, body in enumerate(bodies)
    ]

    assert [(each.text, each.headers["x-key"]) for each in replies] == [("is ***", "***"), ('["***"]', "***")]
    assert stored(api, "plain", nodes)().json() == "***"
