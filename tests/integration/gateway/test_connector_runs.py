"""Connectors on a real stack: their routes, their command, and runs that use them."""

import json
import re

import pytest

from stockpot.values import limits
from tests.support.api import expect, post
from tests.support.pets import pets
from tests.support.service import Reply

TOKEN = "a-dummy-token-for-pets"


def add(api, name, document, **params):
    return expect(200, api.put(f"/connectors/{name}", content=json.dumps(document), params=params))


def connect(api, name, service):
    expect(200, api.put(f"/connections/{name}", json={"type": "bearer", "token": TOKEN, "baseUrl": service.url}))


@pytest.fixture(scope="module")
def shop(stack):
    """A tenant with the connector `pets`, whose own server is never asked."""
    with stack.api_for("pet-shop") as api:
        add(api, "pets", pets())
        yield api
        api.cancel_all()


def test_a_connector_is_stored_listed_and_deleted_within_its_tenant(stack, unique):
    api, other = stack.api_for(unique), stack.api
    document = "\ufeff" + json.dumps(pets("/v3"), indent=1).replace("\n", "\r\n")

    answer = api.put(
        f"/connectors/{unique}",
        content=document.encode("utf-16-le"),
        params={"url": "https://pets.example.com/docs/api.json"},
        headers={"Content-Type": "application/x-www-form-urlencoded"},
    )

    about = {"name": unique, "title": "Pets", "version": "1.2", "server": "https://pets.example.com/v3"}
    assert expect(200, answer) == about | {"operations": 4, "warnings": []}
    (listed,) = api.json("/connectors")["connectors"]
    assert listed == about | {"operations": 4, "updatedAt": listed["updatedAt"]}
    getter = {"name": f"{unique}.getPetById", "method": "GET", "path": "/pets/{petId}", "summary": "Find a pet"}
    assert getter in api.json(f"/connectors/{unique}")["operations"]
    assert expect(404, other.get(f"/connectors/{unique}"))["code"] == "connector_not_found"
    assert unique not in other.get("/components").text + other.get("/connectors").text
    expect(404, other.delete(f"/connectors/{unique}"))
    expect(204, api.delete(f"/connectors/{unique}"))
    assert api.json("/connectors") == {"connectors": []}


def test_what_is_refused_leaves_the_connector_as_it_was(shop):
    before = shop.json("/connectors/pets")

    assert expect(422, shop.put("/connectors/pets", content="just: [broken"))["code"] == "invalid_connector"
    assert "not a connector's name" in expect(422, shop.put("/connectors/a.b", content="{}"))["detail"]
    expect(422, shop.put("/connectors/pets", content="{}", params={"url": "pets.yaml"}))
    assert "64 MiB" in expect(413, shop.put("/connectors/pets", content=bytes(limits.CONNECTOR_BYTES + 1)))["detail"]
    assert shop.json("/connectors/pets") == before


def test_the_catalogue_has_the_operations(shop):
    def listed(**params):
        return {each["name"]: each for each in shop.json("/components", **params)["components"]}

    everything, own, others = listed(), listed(connector="pets"), listed(operations=False)

    assert list(own) == ["pets.addPet", "pets.deletePet", "pets.getPetById", "pets.listPets"]
    assert everything == own | others
    assert "http" in others and len(everything) == len(others) + 4
    assert own["pets.getPetById"].keys() == others["http"].keys()
    assert own["pets.getPetById"]["settings"]["required"] == ["petId"]
    assert "Did you mean `pets`?" in expect(404, shop.get("/components", params={"connector": "pet"}))["detail"]


def test_validation_warns_until_the_connection_is_stored(shop, service, unique):
    recipe = f"nodes: {{a: {{use: pets.listPets, with: {{connection: {unique}}}}}}}"

    (warning,) = expect(200, shop.post("/validate", content=recipe))["warnings"]
    connect(shop, unique, service)

    assert warning["path"] == "nodes.a.with.connection"
    assert expect(200, shop.post("/graph", content=recipe))["warnings"] == []


def test_an_operation_runs_in_every_way_that_http_does(either, service, unique):
    add(either, unique, pets(service.url))
    connect(either, unique, service)
    expect(200, either.put(f"/secrets/{unique}", json={"value": "a dummy secret"}))
    service.on("*", lambda request: int(request.path.rpartition("/")[2]))
    service.on("/jobs/1", {"ready": True})

    def of_pets(request):
        if request.method == "POST":
            return Reply({"ready": False}, 202, {"Location": f"{service.url}/jobs/1"})
        return ["b"] if "page" in request.target else Reply(["a"], headers={"Link": '</pets?page=2>; rel="next"'})

    service.on("/pets", of_pets)
    recipe = """
    nodes:
      each:
        use: foreach
        with: {items: [1, 2]}
        nodes: {get: {use: P.getPetById, with: {petId: "{{ item }}"}}}
      batched:
        use: foreach
        with: {items: [3, 4, 5], batch: 2}
        nodes: {get: {use: P.getPetById, with: {petId: "{{ item }}", connection: P}}}
      near: {use: P.getPetById, local: true, with: {petId: 6, X-Token: "{{ secrets.P }}"}}
      all: {use: P.listPets, with: {connection: P, paginate: {}}}
      add:
        use: P.addPet
        with: {connection: P, body: {name: Rex}}
        pending: {done: body.ready, poll_url: reply.headers.location, poll_interval: 1s}
        undo: {use: P.deletePet, with: {petId: 9}}
      stop: {use: fail, after: [each, batched, near, all, add], with: {message: Undo it}}
    """
    for mark in (" P.", ": P,", ": P}", ".P "):
        recipe = recipe.replace(mark, mark.replace("P", unique))

    run = either.finish(recipe)

    assert run["error"]["nodeId"] == "stop", run["error"]
    outputs = [either.node(run["id"], path)["output"] for path in ("each", "batched", "near", "all", "add")]
    assert outputs == [[1, 2], [3, 4, 5], 6, ["a", "b"], {"ready": True}]
    assert [request.method for request in service.to("/pets/9")] == ["DELETE"]
    assert service.to("/pets/6")[0].headers["x-token"] == "a dummy secret"
    with_token = {each.path for each in service.requests if each.headers.get("authorization") == f"Bearer {TOKEN}"}
    assert with_token == {"/pets", "/pets/3", "/pets/4", "/pets/5", "/jobs/1"}
    near = either.node(run["id"], "near")
    assert (near["type"], near["settings"]["petId"]) == (f"{unique}.getPetById", 6)
    assert "a dummy secret" not in json.dumps(near)


def test_an_operation_is_called_back_even_before_its_reply(either, service, unique):
    add(either, unique, pets())
    connect(either, unique, service)

    def of_pets(request):
        expect(200, post(request.json["hook"], {"ready": True, "seen": TOKEN}))
        return Reply({"ready": False}, 202)

    service.on("/pets", of_pets)
    settings = {"connection": unique, "body": {"name": "Rex", "hook": "{{ node.callback_url }}"}}

    run = either.finish(
        {"nodes": {"add": {"use": f"{unique}.addPet", "with": settings, "pending": {"done": "body.ready"}}}}
    )

    assert (run["output"], len(service.requests)) == ({"ready": True, "seen": "***"}, 1)


def test_a_run_keeps_its_operation_and_the_next_gets_the_new_one(either, service, unique):
    add(either, unique, pets(service.url))
    service.on("/pets/7", Reply(status=404), "old")
    service.on("/animals/7", "new")
    get = {"use": f"{unique}.getPetById", "after": "gate", "with": {"petId": 7}}
    either.push(unique, {"nodes": {"gate": {"use": "wait", "with": {"event": "go"}}, "get": get}})

    def released(id):
        either.command(id, "event", name="go")
        return either.ended(id)

    first = either.paused(either.start(unique))["id"]
    checkpoint = expect(201, either.post(f"/runs/{first}/checkpoints"))["id"]
    add(either, unique, pets(service.url, path="/animals"))
    second = either.start(unique)
    expect(204, either.delete(f"/connectors/{unique}"))

    assert released(second)["output"] == "new"
    assert released(first)["error"]["code"] == "http_error"
    either.command(first, "retry")
    assert either.until(first, lambda run: run["status"] == "completed")["output"] == "old"
    assert released(expect(201, either.post(f"/checkpoints/{checkpoint}/restore"))["id"])["output"] == "old"
    assert "There is no connector" in expect(422, either.post("/runs", json={"recipe": unique}))["detail"]


USES_ONE = {"use": "pets.listPets", "if": False, "with": {"connection": "shop"}}
SET = {"use": "set", "with": {"value": 1}}


@pytest.mark.parametrize(
    "recipe",
    [
        {"nodes": {"a": USES_ONE}},
        {"nodes": {"a": {"use": "http", "if": False, "with": {"url": "/", "connection": "{{ input.name }}"}}}},
        {"nodes": {"a": {"use": "foreach", "with": {"items": []}, "nodes": {"b": USES_ONE}}}},
        {"nodes": {"a": SET | {"undo": {"use": "pets.listPets", "with": {"connection": "shop"}}}}},
        {"nodes": {"a": SET}, "finally": {"b": USES_ONE}},
    ],
    ids=["a node", "a computed name", "a body", "an undo", "a finally"],
)
def test_only_an_admin_sets_going_an_inline_recipe_with_a_connection(stack, shop, recipe):
    reader, operator = (stack.api_for("pet-shop", scope=scope) for scope in ("read", "run"))
    id = shop.finish(recipe)["id"]
    checkpoint = expect(201, shop.post(f"/runs/{id}/checkpoints"))["id"]

    for path, body in (
        ("/runs", {"recipe": recipe}),
        (f"/runs/{id}/commands", {"type": "retry", "payload": {"from": "a"}}),
        (f"/checkpoints/{checkpoint}/restore", None),
    ):
        expect(403, reader.post(path, json=body))
        assert "a connection" in expect(403, operator.post(path, json=body))["detail"]
        assert shop.post(path, json=body).is_success


def test_a_run_key_starts_an_operation_without_a_connection_and_a_stored_recipe_with_one(stack, shop, unique):
    operator = stack.api_for("pet-shop", scope="run")
    shop.push(unique, {"nodes": {"a": USES_ONE}})

    assert operator.finish({"nodes": {"a": USES_ONE | {"with": {}}}})["status"] == "completed"
    assert operator.finish(unique)["status"] == "completed"
    expect(403, operator.put("/connectors/pets", content="{}"))
    expect(403, operator.delete("/connectors/pets"))


def test_the_command_adds_from_a_url_and_a_real_run_becomes_a_case(stack, service, unique, tmp_path):
    api = stack.api_for(unique)

    def stockpot(*arguments, status=0):
        done = stack.cli(*arguments, STOCKPOT_API_KEY=api.key)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    service.on("/latest", Reply(status=302, headers={"Location": "/v3/api.json?key=dummy"}))
    service.on("/v3/api.json", pets("."))
    service.on("/v3/pets/7", {"name": "Rex"})
    (document := tmp_path / "pets.json").write_text(json.dumps(pets()))
    (recipe := tmp_path / "get.yaml").write_text("nodes: {a: {use: pets.getPetById, with: {petId: 7}}}")

    assert "answered 404" in stockpot("connectors", "add", "pets", f"{service.url}/nothing", status=2)
    assert stockpot("connectors", "add", "pets", f"{service.url}/latest") == "pets is stored, with 4 operations.\n"
    assert not any("authorization" in request.headers for request in service.requests)
    assert f"{service.url}/v3" in stockpot("connectors", "list")
    assert "GET /pets/{petId}" in stockpot("connectors", "show", "pets")
    assert re.search(r"POST /pets.*body\.name +string +required", stockpot("connectors", "show", "pets.addPet"), re.S)
    assert "Did you mean `pets.addPet`?" in stockpot("connectors", "show", "pets.addpet", status=2)
    assert '"const": "pets.addPet"' in stockpot("schema", "--stored")
    run = api.finish(recipe.read_text())
    assert "1 passed" in stockpot("test", recipe, "--from-run", run["id"], "--connector", f"pets={document}")
    assert "1 passed" in stockpot("test", recipe)
    assert "Rex" in recipe.with_suffix(".test.yaml").read_text()
    assert stockpot("connectors", "delete", "pets") == "pets is deleted.\n"
