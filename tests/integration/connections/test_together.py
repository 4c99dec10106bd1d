"""An operation with an OAuth connection, however its run is started and whatever befalls it."""

import json

from tests.support import traces
from tests.support.api import expect, keyless
from tests.support.oauth_provider import CLIENT_SECRET
from tests.support.pets import pets
from tests.support.service import Reply
from tests.support.waiting import eventually

GET = {"use": "pets.getPetById", "with": {"connection": "shop", "petId": 7}}


def provide(api, provider, grant):
    def pet(request):
        is_valid = request.headers["authorization"].removeprefix("Bearer ") in provider.valid
        return "Rex" if is_valid else Reply(status=401)

    provider.service.on("/api/pets/7", pet)
    expect(200, api.put("/connectors/pets", content=json.dumps(pets())))
    expect(200, api.put("/connections/shop", json=provider.definition(grant)))


def test_every_kind_of_start_finds_the_operation_and_the_connection(stack, provider, unique):
    api = stack.api_for(unique)
    provide(api, provider, "client_credentials")
    starts = [{"cron": "@yearly"}, {"webhook": {"verify": "none"}}, {"run": {"recipe": "job", "status": ["completed"]}}]
    api.push("job", "nodes: {a: {use: echo}}")
    api.push("get", {"start": starts, "nodes": {"a": GET}})
    api.push("caller", "nodes: {a: {use: call, with: {recipe: get}}}")

    stack.temporal("schedule", "trigger", "--schedule-id", f"stockpot:{unique}:get:0")
    assert keyless.post(f"{stack.url}/hooks/{unique}/get", json={}).is_success
    api.finish("job")

    runs = eventually(lambda: len(found := api.json("/runs", recipe="get")["runs"]) == 3 and found)
    assert [api.ended(run["id"])["output"] for run in runs] == ["Rex"] * 3
    assert api.output("caller") == "Rex"
    assert len(provider.requests()) == 1


def test_a_run_outlives_its_connector_its_workflow_and_a_worker_that_dies_in_a_refresh(own_stack, provider):
    stack, api = own_stack, own_stack.api
    provider.rotates = False
    provide(api, provider, "authorization_code")
    keyless.get(provider.consent(expect(200, api.post("/connections/shop/authorize"))["url"]))
    gate = {"use": "wait", "with": {"event": "go"}}
    id = api.paused(api.start({"nodes": {"gate": gate, "get": GET | {"after": "gate"}}}))["id"]
    expect(204, api.delete("/connectors/pets"))
    provider.valid.clear()
    provider.gate.clear()

    api.command(id, "event", name="go")
    eventually(lambda: provider.requests("refresh_token"))
    stack.kill(stack.worker)
    provider.gate.set()
    stack.lose_temporal()
    stack.start_worker()
    assert stack.cli("db", "recover").stdout.startswith("Live runs: 1.")

    assert api.ended(id)["output"] == "Rex"
    assert len(provider.requests("refresh_token")) == 2
    assert traces.found([*provider.issued, CLIENT_SECRET], stack, api, id) == []
