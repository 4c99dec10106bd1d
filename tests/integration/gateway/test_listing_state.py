import json

import pytest

from tests.support.api import expect

KEEPS = """
nodes:
  own: {use: state, with: {key: n, value: 1, ttl: 1d}}
  shared: {use: state, with: {key: n, op: add, scope: tenant}}
  fresh: {use: dedupe, with: {items: [1, 2]}}
output: "{{ nodes.fresh }}"
"""


def shown(api, **filters):
    return [(each["recipe"], each["key"]) for each in api.json("/state", **filters)["state"]]


@pytest.mark.parametrize("which", ["stack", "restless_stack"])
def test_listing_and_clearing(request, which, unique):
    stack = request.getfixturevalue(which)
    api, stranger = stack.api_for(unique), stack.api_for(f"other-{unique}")
    for name in ("a", "b"):
        api.push(name, KEEPS)
        api.output(name)
    assert shown(stranger) == []
    expect(204, stranger.delete("/state"))
    for mistake in ("?name=a", "?recipe=", "?recipe=a&scope=tenant"):
        expect(422, api.delete(f"/state{mistake}"))
    expect(422, api.request("DELETE", "/state", json={"recipe": "a"}))

    first = api.json("/state", limit=3)
    assert [(each["scope"], each["kind"], each["value"], each["count"]) for each in first["state"]] == [
        ("tenant", "state", 2, None),
        ("recipe", "dedupe", None, 2),
        ("recipe", "state", 1, None),
    ]
    assert first["state"][2]["expiresAt"] > first["state"][2]["updatedAt"]
    assert shown(api, cursor=first["nextCursor"]) == shown(api, recipe="b") == [("b", "fresh"), ("b", "n")]
    assert shown(api, scope="recipe", key="n") == [("a", "n"), ("b", "n")]

    expect(204, api.delete("/state?recipe=a&key=n"))
    expect(204, api.delete("/state?recipe=b"))
    assert shown(api) == [(None, "n"), ("a", "fresh")]
    assert (api.output("a"), api.output("b")) == ([], [1, 2])
    expect(204, api.delete("/state"))
    assert shown(api) == []


def test_the_commands(stack, unique):
    api = stack.api_for(unique)
    api.output(f"name: a{KEEPS}")

    def cli(*arguments):
        return stack.cli("state", *arguments, "--api-key", api.key)

    assert cli("clear").returncode == 2
    assert "items taken: 2" in cli("list").stdout
    assert cli("clear", "--recipe", "a").returncode == 0
    assert [each["scope"] for each in json.loads(cli("list", "--json").stdout)] == ["tenant"]
    assert cli("clear", "--all").returncode == 0
    assert shown(api) == []
