import threading
from urllib.parse import parse_qs, quote, urlsplit

import pytest

from tests.manual.pages import page
from tests.support import traces
from tests.support.api import expect, post
from tests.support.service import Reply, Service
from tests.support.waiting import eventually

KEY = "made/up+credential=0815"
FORMS = [KEY, quote(KEY, safe="")]


def connect(api, url, name="shop", **more):
    definition = {"type": "query", "baseUrl": url, "name": "key", "value": KEY, **more}
    expect(200, api.put(f"/connections/{name}", json=definition))


def keys_of(requests):
    return {tuple(parse_qs(urlsplit(request.target).query).get("key", ())) for request in requests}


def echo(request):
    return {"saw": request.target}


@pytest.fixture
def api(stack, service, unique):
    api = stack.api_for(unique)
    connect(api, f"{service.url}/v1")
    yield api
    api.cancel_all()


@pytest.fixture
def other():
    yield (service := Service())
    service.close()


EVERY_WAY = """
nodes:
  plain: {use: http, with: {connection: shop, url: /echo}}
  again: {use: http, after: plain, local: true, with: {connection: "{{ input.name }}", url: "{{ data.saw[3:] }}"}}
  each:
    use: foreach
    with: {items: [a, b, c], batch: true}
    nodes: {get: {use: http, with: {connection: shop, url: "/echo?item={{ item }}"}}}
  file: {use: http, with: {connection: shop, url: /echo, response: file}}
  pages: {use: http, retry: {delay: 0}, with: {connection: shop, url: /first, paginate: {items: "[body]"}}}
  linked: {use: http, pending: {poll_interval: 50ms}, with: {connection: shop, url: /task}}
  written:
    use: http
    with: {connection: shop, url: /job}
    pending: {done: body.saw, poll_url: "/echo?job={{ reply.body.id }}", poll_interval: 50ms}
  called: {use: http, with: {connection: shop, url: /slow, callback: true}}
  bad: {use: http, after: [again, each, file, pages, linked, written, called], with: {connection: shop, url: /bad}}
"""


def test_a_credential_is_on_every_request_and_is_kept_nowhere(stack, api, service, unique):
    service.on("*", echo)
    service.on(
        "/v1/first", lambda asked: Reply(1, headers={"link": f"<second?{asked.target.split('?')[1]}>; rel=next"})
    )
    service.on("/v1/second", Reply(status=503), 2)
    service.on("/v1/task", {"pending": True, "task_id": "linked", "poll_url": "/status"})
    service.on("/v1/job", {"id": 7})
    service.on("/v1/slow", {"pending": True, "task_id": unique})
    service.on("/v1/bad", lambda request: Reply(echo(request), 400))

    id = api.start(EVERY_WAY, {"name": "shop"})
    api.until(id, lambda run: "called" in [wait["nodeId"] for wait in run["waits"]])
    expect(200, post(service.to("/v1/slow")[0].json["callback_url"], {"task_id": unique, "result": f"for {KEY}"}))
    run = api.ended(id)

    assert (run["error"]["nodeId"], run["error"]["details"]["body"]) == ("bad", {"saw": "/v1/bad?key=***"})
    assert keys_of(service.requests) == {(KEY,)}
    outputs = {path: api.node(id, path)["output"] for path in ("again", "pages", "linked", "written", "called")}
    assert outputs == {
        "again": {"saw": "/v1/echo?key=***"},
        "pages": [1, 2],
        "linked": {"saw": "/status?key=***"},
        "written": {"saw": "/v1/echo?job=7&key=***"},
        "called": "for ***",
    }
    assert traces.found(FORMS, stack, api, id) == []


def test_a_poll_at_another_origin_goes_without(api, service, other):
    service.on("*", {"pending": True, "task_id": "elsewhere", "poll_url": other.on("/status", echo)})
    node = {"use": "http", "pending": {"poll_interval": "50ms"}, "with": {"connection": "shop", "url": "/task"}}

    assert api.output({"nodes": {"a": node}}) == {"saw": "/status"}


def test_a_node_fails_for_an_unknown_connection_and_a_retry_finds_it(api, service):
    service.on("*", "soup")
    run = api.finish("nodes: {a: {use: http, with: {connection: shops, url: /menu}}}")
    assert (run["error"]["code"], api.node(run["id"], "a")["attemptCount"]) == ("connection_not_found", 1)
    assert "Did you mean `shop`?" in run["error"]["message"]

    connect(api, service.url, "shops")
    api.command(run["id"], "retry")

    assert api.until(run["id"], lambda run: run["status"] == "completed")["output"] == "soup"


SEALED = """
nodes:
  first: {use: http, with: {connection: shop, url: /echo, query: {pin: "{{ secrets.PIN }}"}}}
  same: {use: http, after: first, with: {url: "{{ input.url }}/same", body: "{{ nodes.first.saw }}"}}
  through: {use: http, after: first, with: {connection: shop, url: /through, body: "{{ nodes.first.saw }}"}}
  elsewhere: {use: http, after: first, with: {connection: other, url: /x, body: "{{ nodes.first.saw }}"}}
"""


def test_a_secret_that_went_through_a_connection_is_bound_to_its_host(api, service, other):
    expect(200, api.put("/secrets/PIN", json={"value": "made-up-pin"}))
    connect(api, other.url, "other")
    service.on("*", echo)
    other.on("*", {})

    api.output(SEALED, {"url": service.url})

    bodies = [each.body.decode() for each in (*service.to("/same"), *service.to("/v1/through"), *other.requests)]
    assert bodies == [f"/v1/echo?pin={pin}&key=***" for pin in ("made-up-pin", "made-up-pin", "***")]


COMPONENTS = """

import logging

@component
def declared(connection: Connection = "shop", *, ctx: Context):
    client = ctx.blocking(ctx.connection(connection))
    logging.getLogger("own").warning("It saw %s", ctx.blocking(client.get("/echo")).text)
    return {"pending": True, "task_id": "own", "poll_url": "/status"}

@component
async def undeclared(*, ctx: Context):
    return (await (await ctx.connection("shop")).get("/echo")).json()
"""


def test_own_components_get_a_client_and_a_listing_outlives_its_worker(own_stack, service, tmp_path):
    stack, admin, runner = own_stack, own_stack.api, own_stack.api_for("default", scope="run")
    connect(admin, f"{service.url}/v1")
    (tmp_path / "own.py").write_text(page("connections").block("python", "count_orders") + COMPONENTS)
    service.on("/v1/orders", [1, 2, 3])
    is_killed = threading.Event()
    service.on("*", echo)
    service.on("/v1/first", Reply([1], headers={"link": f"<second?key={FORMS[1]}>; rel=next"}))
    service.on("/v1/second", lambda request: is_killed.wait() and [2])
    listing = admin.start("nodes: {a: {use: http, with: {connection: shop, url: /first, paginate: {}}}}")
    eventually(lambda: service.to("/v1/second"))
    stack.kill(stack.worker)
    is_killed.set()
    stack.start_worker("--components", str(tmp_path / "own.py"))

    declared = {"nodes": {"a": {"use": "declared", "pending": {"poll_interval": "50ms"}}}}
    undeclared = {"nodes": {"a": {"use": "undeclared"}}}
    assert admin.output(declared) == {"saw": "/status?key=***"}
    assert admin.output("nodes: {a: {use: count_orders}}") == 3
    assert "scope `admin`" in expect(403, runner.post("/runs", json={"recipe": declared}))["detail"]
    assert runner.finish(undeclared)["error"]["code"] == "connection_denied"
    admin.push("stored", undeclared)
    assert runner.output("stored") == {"saw": "/v1/echo?key=***"}

    assert (admin.ended(listing)["output"], len(service.to("/v1/first"))) == ([1, 2], 1)
    assert keys_of(service.requests) == {(KEY,)}
    assert 'It saw {"saw": "/v1/echo?key=***"}' in stack.logs()
    assert traces.found(FORMS, stack, admin, listing) == []
