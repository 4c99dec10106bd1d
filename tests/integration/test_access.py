import pytest

from gateway.rates import Rates
from stockpot.errors import TooFrequent
from tests.support.api import expect, keyless
from tests.support.deployment import free_port

ONLY_CHECKS = ("post /api/v1/validate", "post /api/v1/graph")
NEED_ADMIN = {
    "put /api/v1/recipes/{name}",
    "delete /api/v1/recipes/{name}",
    "get /api/v1/secrets",
    "put /api/v1/secrets/{name}",
    "delete /api/v1/secrets/{name}",
    "get /api/v1/deliveries/signing-secret",
    "delete /api/v1/checkpoints/{id}",
    "post /api/v1/runners/register",
}


def test_each_route_asks_for_its_scope(stack, unique):
    paths = keyless.get(f"{stack.url}/openapi.json").json()["paths"]
    routes = {f"{method} {path}": route for path, methods in paths.items() for method, route in methods.items()}
    for_runners = {name for name, route in routes.items() if route["tags"] == ["agents"] and "{" in name}
    routes = [name for name in routes.keys() - for_runners if "/api/v1" in name or "/workflows" in name]
    changing = {name for name in routes if not name.startswith("get") and name not in ONLY_CHECKS}

    def refused(scope):
        api = stack.api_for(unique, scope=scope)
        asked = ((name, *name.format(id="x", name="x", path="x", command_id="x").split()) for name in routes)
        return {
            name for name, method, path in asked if api.request(method, stack.url + path, json={}).status_code == 403
        }

    assert (refused("read"), refused("run"), refused("admin")) == (changing | NEED_ADMIN, NEED_ADMIN, set())


def test_a_run_key_cannot_bring_its_own_recipe_to_a_secret(stack, unique):
    recipe = {"nodes": {"a": {"use": "echo", "with": {"value": "{{ secrets.A | upper }}"}}}}
    stack.api_for(unique).push("stored", recipe)
    api = stack.api_for(unique, scope="run")

    assert "scope `admin`" in expect(403, api.post("/runs", json={"recipe": recipe}))["detail"]
    expect(201, api.post("/runs", json={"recipe": "stored"}))


def test_a_key_over_its_rate_is_refused_and_others_are_not(stack, unique):
    port, other = free_port(), stack.api_for(unique)
    gateway = stack.start_gateway(port, STOCKPOT_RATE_LIMIT="0.01")
    url = f"http://127.0.0.1:{port}/api/v1/whoami"

    expect(200, stack.api.get(url))
    refusal = stack.api.get(url)

    assert "0.01 requests a second" in expect(429, refusal)["detail"]
    assert 0 < int(refusal.headers["retry-after"]) <= 100
    expect(200, other.get(url))
    stack.kill(gateway)


def test_a_bucket_fills_again_up_to_its_size():
    now = 0.0
    rates = Rates(2, lambda: now)
    for now, allowed in ((0, 20), (1, 2), (1_000, 20)):  # noqa: B007 - the clock reads it
        for _ in range(allowed):
            rates.admit("a")
        with pytest.raises(TooFrequent):
            rates.admit("a")
