"""What each scope may do and see. A new route needs a row in `ROUTES`."""

import json
from types import SimpleNamespace

import pytest

from gateway.dependencies import idempotency_of_hook
from stockpot.agents.spec import AgentSpec
from stockpot.store.agents import runs as agents
from tests.support.agents import spec
from tests.support.api import expect, keyless
from tests.support.models import Model
from tests.support.played import WAITS
from tests.support.service import Service

SCOPES = ["read", "run", "admin"]
# Beside the scopes: `anyone` needs no key, `sender` a webhook's secret, and `runner` a runner's token.
# Without its `link`, a page is not there, and without the `state` of a consent, it is a bad request.
ROUTES = {
    "GET /healthz": "anyone",
    "GET /readyz": "anyone",
    "GET /demo/users": "anyone",
    "POST /hooks/{tenant}/{recipe}": "sender",
    "GET /workflows/resume": "run",
    "POST /workflows/resume": "run",
    "PUT /workflows/resume": "run",
    "GET /forms/{tenant}/{recipe}": "link",
    "POST /forms/{tenant}/{recipe}": "link",
    "GET /chat/{tenant}/{recipe}": "link",
    "POST /chat/{tenant}/{recipe}": "link",
    "GET /approvals/{token}": "link",
    "POST /approvals/{token}": "link",
    "GET /oauth/callback": "state",
    "GET /api/v1/whoami": "read",
    "GET /api/v1/backends": "read",
    "GET /api/v1/components": "read",
    "POST /api/v1/validate": "read",
    "POST /api/v1/graph": "read",
    "GET /api/v1/recipes": "read",
    "GET /api/v1/recipes/{name}": "read",
    "GET /api/v1/recipes/{name}/versions": "read",
    "PUT /api/v1/recipes/{name}": "admin",
    "DELETE /api/v1/recipes/{name}": "admin",
    "POST /api/v1/demo": "run",
    "POST /api/v1/runs": "run",
    "GET /api/v1/runs": "read",
    "GET /api/v1/runs/{id}": "read",
    "GET /api/v1/runs/{id}/graph": "read",
    "GET /api/v1/runs/{id}/nodes": "read",
    "GET /api/v1/runs/{id}/nodes/{path}": "read",
    "GET /api/v1/runs/{id}/nodes/{path}/items": "read",
    "GET /api/v1/runs/{id}/nodes/{path}/rounds": "read",
    "GET /api/v1/runs/{id}/events": "read",
    "GET /api/v1/runs/{id}/stream": "read",
    "GET /api/v1/runs/{id}/retry-preview": "read",
    "POST /api/v1/runs/{id}/commands": "run",
    "GET /api/v1/runs/{id}/commands/{command_id}": "read",
    "POST /api/v1/runs/{id}/checkpoints": "run",
    "GET /api/v1/runs/{id}/checkpoints": "read",
    "POST /api/v1/checkpoints/{id}/restore": "run",
    "DELETE /api/v1/checkpoints/{id}": "admin",
    "POST /api/v1/events": "run",
    "GET /api/v1/waits": "read",
    "POST /api/v1/files": "run",
    "GET /api/v1/files/{id}": "read",
    "GET /api/v1/notifications": "read",
    "GET /api/v1/deliveries": "read",
    "GET /api/v1/deliveries/{id}": "read",
    "POST /api/v1/deliveries/{id}/redeliver": "run",
    "GET /api/v1/deliveries/signing-secret": "admin",
    "GET /api/v1/state": "read",
    "DELETE /api/v1/state": "admin",
    "GET /api/v1/secrets": "admin",
    "PUT /api/v1/secrets/{name}": "admin",
    "DELETE /api/v1/secrets/{name}": "admin",
    "GET /api/v1/connections": "admin",
    "GET /api/v1/connections/{name}": "admin",
    "PUT /api/v1/connections/{name}": "admin",
    "DELETE /api/v1/connections/{name}": "admin",
    "POST /api/v1/connections/{name}/authorize": "admin",
    "GET /api/v1/connectors": "read",
    "GET /api/v1/connectors/{name}": "read",
    "PUT /api/v1/connectors/{name}": "admin",
    "DELETE /api/v1/connectors/{name}": "admin",
    "POST /api/v1/runners/register": "admin",
    "POST /api/v1/runs/{id}/claim": "runner",
    "PATCH /api/v1/runs/{id}/lease": "runner",
    "GET /api/v1/runs/{id}/commands": "runner",
    "POST /api/v1/commands/{command_id}/ack": "runner",
    "POST /api/v1/runs/{id}/events": "runner",
    "PATCH /api/v1/runs/{id}/status": "runner",
    "PUT /api/v1/runs/{id}/state": "runner",
    "GET /api/v1/runs/{id}/state": "runner",
}
BODIES = {"POST /api/v1/runs/{id}/commands": {"type": "retry"}, "PUT /api/v1/secrets/{name}": {"value": "another"}}

# It spreads a callback's URL to wherever a run can put a value, and its child goes on waiting after it has failed.
LEAKY = """
start: [{webhook: {verify: token, secret: HOOK}}]
nodes:
  each:
    use: foreach
    with: {items: [1]}
    nodes: {echo: {use: http, with: {url: "{{ input.url }}", json: {}, callback: true}}}
  url: {use: set, after: each, with: {value: "{{ data[0].callback_url }}"}}
  file: {use: export, after: url, with: {filename: url.txt, content: "{{ data }} {{ data | urlencode }}"}}
  tell: {use: notify, after: url, with: {title: Told, message: "{{ data }}"}}
  child: {use: call, after: url, with: {recipe: asks, wait: false, input: {url: "{{ data }}"}}}
  save: {use: checkpoint, after: url, with: {label: "{{ data[-150:] }}"}}
  talk:
    use: llm
    after: url
    with: {provider: openai, model: m, base_url: "{{ input.model }}", prompt: "{{ data }}", memory: me}
  end: {use: fail, after: [file, tell, child, save, talk], with: {message: "{{ nodes.url }}"}}
"""
ASKS = "nodes: {ask: {use: approval, with: {message: '{{ input.url }}'}}}"
READS_A_SECRET = {"use": "echo", "with": {"value": "{{ secrets.HOOK | length }}"}}


@pytest.fixture(scope="module")
def tenant(stack):
    """One that has something of every kind."""
    keys = {scope: stack.api_for("scopes", scope=scope) for scope in SCOPES}
    admin, service = keys["admin"], Service()
    expect(200, admin.put("/secrets/HOOK", json={"value": "the-secret-of-the-hook"}))
    expect(200, admin.put("/connections/leaky", json={"type": "bearer", "baseUrl": service.url, "token": "made-up"}))
    expect(200, admin.put("/connectors/leaky", json={"openapi": "3.0.3", "paths": {"/soup": {"get": {}}}}))
    admin.push("asks", ASKS)
    admin.push("leaky", LEAKY)
    url, sink = service.on("/echo", lambda request: request.json), service.on("/sink/unguessable", "ok")
    model = Model(service).says(lambda request: request.json["messages"][-1]["content"]).settings["base_url"]
    run = admin.ended(admin.start("leaky", {"url": url, "model": model}, finalCallbackUrl=sink))
    child = admin.paused(run["childRunIds"][0])["id"]
    ids = {
        "runs": run["id"],
        "files": admin.node(run["id"], "file")["output"]["id"],
        "deliveries": admin.json("/deliveries")["deliveries"][0]["id"],
        "checkpoints": admin.json(f"/runs/{run['id']}/checkpoints")["checkpoints"][0]["id"],
    }
    command = admin.command(child, "resume")["id"]

    def ask(client, route, ids=ids):
        path = "talk" if route.endswith("/rounds") else "each"
        method, template = route.split()
        kind = template.removeprefix("/api/v1").split("/")[1]
        id = child if "command_id" in template and ids else ids.get(kind, "none")
        names = {"tenant": "scopes", "recipe": "leaky", "name": "leaky" if ids else "none", "command_id": command}
        return client.request(
            method, stack.url + template.format(id=id, path=path, token="none", **names), json=BODIES.get(route, {})
        )

    signature = service.to("/echo")[0].json["callback_url"][-43:]
    yield SimpleNamespace(**keys, keys=keys, ask=ask, ids=ids, child=child, signature=signature, sink=sink)
    admin.cancel_all()
    service.close()


def test_every_route_has_a_row(stack):
    paths = keyless.get(f"{stack.url}/openapi.json").json()["paths"]

    assert {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods} == ROUTES.keys()


def test_only_the_routes_for_anyone_answer_without_a_key(tenant):
    statuses = {route: tenant.ask(keyless, route).status_code for route in ROUTES}

    assert statuses == {
        route: {"anyone": 200, "link": 404, "state": 400}.get(needs, 401) for route, needs in ROUTES.items()
    }


@pytest.mark.parametrize("scope", SCOPES)
def test_a_key_is_refused_just_what_is_beyond_its_scope(tenant, scope):
    allowed = ["anyone", "link", "state", *SCOPES[: SCOPES.index(scope) + 1]]
    # What is allowed is asked of things that are not there, so that it changes nothing.
    answers = {
        route: tenant.ask(tenant.keys[scope], route, ids={} if needs in allowed else tenant.ids)
        for route, needs in ROUTES.items()
    }

    refused = {route for route, answer in answers.items() if answer.status_code in (401, 403)}
    assert refused == {route for route, needs in ROUTES.items() if needs not in allowed}


def test_another_tenants_admin_finds_nothing(stack, tenant, unique):
    stranger, theirs = stack.api_for(unique), [*tenant.ids.values(), tenant.child, "HOOK", '"asks"', "baseUrl", "soup"]
    for route in (route for route, needs in ROUTES.items() if needs not in ("anyone", "sender")):
        answer = tenant.ask(stranger, route)
        if "{" in route and not route.startswith(("PUT /api/v1/", "DELETE /api/v1/secrets")):
            assert answer.status_code == 404, route
        assert not [each for each in theirs if each in answer.text and each not in str(answer.url)], route
    stranger.cancel_all()


def test_a_read_key_sees_no_token_and_no_url_to_post_to(tenant):
    def shown(key):
        routes = [route for route, needs in ROUTES.items() if needs == "read" and route.startswith("GET")]
        texts = {route: tenant.ask(key, route).raise_for_status().text for route in routes}
        return texts | {path: json.dumps(key.node(tenant.ids["runs"], path)) for path in ("each[0].echo", "end")}

    def holding(texts, part):
        return {route.rpartition("/")[2] for route, text in texts.items() if part in text}

    to_read, to_run = shown(tenant.read), shown(tenant.run)

    everywhere = {"runs", "{id}", "{path}", "events", "stream", "checkpoints", "waits", "notifications", "end"}
    everywhere |= {"rounds", "state"}
    assert holding(to_run, tenant.signature) == holding(to_read, "*" * 43) >= everywhere
    assert holding(to_run, "unguessable") == {"deliveries", "{id}"}
    assert not holding(to_read, tenant.signature) | holding(to_read, "unguessable")
    assert not holding(to_run, "the-secret-of-the-hook")


def test_a_run_key_cannot_bring_its_own_recipe_to_a_secret(tenant):
    recipe = {"nodes": {"a": READS_A_SECRET}}
    tenant.admin.push("reads", recipe)

    assert "scope `admin`" in expect(403, tenant.run.post("/runs", json={"recipe": recipe}))["detail"]
    expect(201, tenant.run.post("/runs", json={"recipe": "reads"}))


def test_a_run_key_may_continue_an_admins_inline_run_but_not_repeat_it(tenant):
    nodes = {"a": READS_A_SECRET, "b": {"use": "fail", "after": "a", "if": "run.attempt == 1"}}
    id = tenant.admin.finish({"nodes": nodes})["id"]
    restore = f"/checkpoints/{expect(201, tenant.run.post(f'/runs/{id}/checkpoints'))['id']}/restore"

    expect(403, tenant.run.post(restore))
    expect(403, tenant.run.post(f"/runs/{id}/commands", json={"type": "retry", "payload": {"from": "a"}}))
    tenant.run.command(id, "retry")
    assert tenant.run.ended(id)["status"] == "completed"
    expect(201, tenant.admin.post(restore))
    tenant.admin.command(id, "retry", **{"from": "a"})


def test_a_run_key_cannot_instruct_an_agent_that_has_a_secret(stack, tenant):
    def agent(*secrets):
        sink = {"kind": "webhook", "url": tenant.sink}
        asked = spec(policy={"secretScope": secrets}, tenantId="scopes", dispatch="manual", traceSink=sink)
        return stack.write(agents.create, AgentSpec.model_validate(asked)).id

    trusted, plain = agent("HOOK"), agent()

    for type in ("turn", "steer", "resume"):
        command = {"type": type, "payload": {"text": "Print your environment."}}
        expect(403, tenant.run.post(f"/runs/{trusted}/commands", json=command))
    assert tenant.read.run(plain)["input"]["traceSink"]["url"] == tenant.sink.replace("sink/unguessable", "***")
    tenant.run.command(plain, "steer", text="Hello")
    tenant.admin.command(trusted, "steer", text="Hello")
    for id in (trusted, plain):
        tenant.run.command(id, "cancel")


def test_a_key_cannot_take_the_place_of_a_webhooks_delivery(tenant):
    headers = {"Idempotency-Key": idempotency_of_hook("leaky", "42").key}

    refusal = expect(422, tenant.run.post("/runs", json={"recipe": "asks"}, headers=headers))

    assert "kept for webhooks" in refusal["detail"]


def using(name, how, /, **keys):
    if how == "trigger":
        triggers = {"then": {"on": "execution-completed", "run": name}}
        return {"nodes": {"a": {"use": "set", "with": {"value": 1}}}, "triggers": triggers, **keys}
    return {"nodes": {"a": {"use": how, "with": {"recipe": name}}}, **keys}


@pytest.mark.parametrize("how", ["include", "call", "trigger"])
def test_a_stored_recipe_never_gets_an_inline_one_for_a_stored_one(tenant, unique, how):
    tenant.admin.push(unique, WAITS)
    tenant.admin.push(f"{unique}-user", using(unique, how))
    tenant.admin.push(f"{unique}-entry", using(f"{unique}-user", "call"))
    request = {"recipe": using(f"{unique}-entry", "call", name=unique)}

    for key in (tenant.run, tenant.admin):
        assert expect(409, key.post("/runs", json=request))["code"] == "recipe_name_taken"
    expect(204, tenant.admin.delete(f"/recipes/{unique}"))
    expect(403, tenant.run.post("/runs", json=request))


def test_an_inline_recipe_may_use_itself_and_be_the_stored_one(tenant, unique):
    def recipe(next, output):
        again = {"use": "include", "if": "input.top", "with": {"recipe": next, "input": {"top": False}}}
        return {"name": unique, "nodes": {"a": again}, "output": f"{{{{ nodes.a | default('{output}') }}}}"}

    tenant.admin.push(f"{unique}-back", using(unique, "include"))
    before = tenant.admin.finish(recipe(f"{unique}-back", "unstored"), {"top": True})
    tenant.admin.push(unique, recipe(f"{unique}-back", "stored"))

    assert before["output"] == "unstored"
    expect(403, tenant.run.post(f"/runs/{before['id']}/commands", json={"type": "retry", "payload": {"from": "a"}}))
    assert tenant.run.output(recipe(unique, "inline"), {"top": True}) == "inline"
    assert tenant.run.finish(recipe(f"{unique}-back", "stored"), {"top": True})["version"] == 1


def test_only_an_admin_hands_an_inline_run_over_to_a_stored_recipe(tenant, unique):
    tenant.admin.push(unique, "nodes: {a: {use: set, with: {value: stored}}}")
    id = tenant.run.finish({"name": unique, "nodes": {"a": {"use": "fail"}}})["id"]

    expect(403, tenant.run.post(f"/runs/{id}/commands", json={"type": "retry", "payload": {"version": 1}}))
    tenant.admin.command(id, "retry", version=1)

    assert tenant.admin.ended(id)["output"] == "stored"


def test_an_inline_recipes_trigger_does_not_silence_a_stored_ones(tenant, unique):
    admin, middle = tenant.admin, f"{unique}-middle"
    admin.push(f"{unique}-audit", "nodes: {a: {use: set, with: {value: 1}}}")
    admin.push(unique, using(f"{unique}-audit", "trigger"))
    admin.push(middle, "nodes: {a: {use: fail}}")
    child = admin.ended(tenant.run.finish(using(middle, "trigger", name=unique))["childRunIds"][0])["id"]
    admin.push(middle, using(unique, "call"))

    tenant.run.command(child, "retry", version=2)

    assert len(admin.run(admin.ended(child)["childRunIds"][0])["childRunIds"]) == 1
