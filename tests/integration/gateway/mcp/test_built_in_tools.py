import json

import pytest

from gateway.mcp import finding
from tests.support.api import expect
from tests.support.mcp_calls import Mcp, message

DOUBLES = "name: doubles\ninputs: {n: {type: integer}}\nnodes: {a: {use: set, with: {value: '{{ input.n * 2 }}'}}}"
FETCHES = """
nodes:
  get: {use: http, with: {url: "https://example.com/a"}}
  add: {use: code, after: get, with: {source: "data['n'] + 1"}}
  sorry: {use: set, after: get.error, with: {value: 0}}
output: "{{ nodes.add | default(0) }}"
"""


def test_a_recipe_is_stored_listed_and_read(mcp):
    assert mcp.call("push_recipe", source=DOUBLES) == {"name": "doubles", "version": 1, "warnings": []}
    assert mcp.call("push_recipe", name="doubles", source=DOUBLES.replace("* 2", "* 3"))["version"] == 2
    assert [(each["name"], each["version"]) for each in mcp.call("list_recipes")["recipes"]] == [("doubles", 2)]
    assert mcp.call("get_recipe", name="doubles", version=1)["source"] == DOUBLES


def test_a_mistake_comes_with_its_place(mcp):
    error = mcp.error("validate_recipe", source="nodes:\n  a: {use: htp}")

    assert (error["code"], error["errors"][0]["line"]) == ("invalid_recipe", 2)
    assert "Did you mean `http`?" in error["message"]
    assert mcp.call("validate_recipe", source=DOUBLES) == {"name": "doubles", "warnings": []}
    assert mcp.call("list_recipes") == {"recipes": []}


@pytest.mark.parametrize(
    ("tool", "arguments", "said"),
    [
        ("get_run", {}, "needs the key `runId`"),
        ("get_run", {"runId": "a", "wiat": 1}, "Did you mean `wait`?"),
        ("get_run", {"runId": "a", "wait": 61}, "less than or equal to 60"),
        ("start_run", {}, "Give either `recipe`"),
        ("start_run", {"source": DOUBLES, "version": 1}, "`version` goes with a stored recipe's name"),
        ("send_command", {"runId": "a", "type": "stop"}, "'cancel'"),
        ("push_recipe", {"source": "nodes: {a: {use: echo}}"}, "has no `name`"),
        ("push_recipe", {"source": "nodes: {a: {use: echo}}", "name": "a b"}, "is not a recipe name"),
        ("push_recipe", {"source": "mcp: true\nnodes: {a: {use: echo}}", "name": "get_run"}, "Rename the recipe"),
        ("test_recipe", {"cases": "cases: []"}, "Give `source`"),
        ("test_recipe", {"source": DOUBLES, "cases": "- name: a"}, "should have the key `cases:`"),
        ("find_components", {"connector": "none"}, "There is no connector `none`"),
    ],
)
def test_wrong_arguments(mcp, tool, arguments, said):
    assert said in mcp.error(tool, **arguments)["message"]


def test_a_text_that_postgresql_cannot_hold_is_no_failure_of_the_gateway(restless_stack):
    mcp = Mcp(restless_stack.api)
    asked = {"get_run": "runId", "get_recipe": "name", "start_run": "recipe", "find_components": "connector"}

    assert all(mcp.error(tool, **{key: "a\0"})["code"] for tool, key in asked.items())
    assert mcp.post(message("tools/call", name="a\0")).json()["error"]["code"] == -32602


def test_a_run_is_started_once_for_its_key(api, mcp):
    api.push("doubles", DOUBLES)
    request = {"recipe": "doubles", "input": {"n": 2}}

    first = mcp.call("start_run", **request, idempotencyKey="k")
    again = mcp.call("start_run", **request, idempotencyKey="k", wait=0)
    by_the_api = expect(201, api.post("/runs", json=request, headers={"Idempotency-Key": "k"}))
    other = mcp.error("start_run", recipe="doubles", input={"n": 3}, idempotencyKey="k")

    assert (first["status"], first["output"]) == ("completed", 4)
    assert first["runId"] == again["runId"] == by_the_api["id"]
    assert "idempotency" in other["code"]


def test_an_inline_recipe_is_text_or_an_object(mcp):
    as_text = mcp.call("start_run", source=DOUBLES, input={"n": 4})
    as_object = mcp.error("start_run", recipe={"nodes": {"a": {"use": "refuses"}}})
    node = mcp.call("get_run", runId=as_object["runId"], nodeId="a")["node"]

    assert (as_text["output"], as_text["version"]) == (8, None)
    assert (as_object["status"], node["error"]["code"]) == ("failed", as_object["error"]["code"])


def test_waiting_after_a_command_gives_what_came_of_it(mcp):
    source = "nodes: {a: {use: wait, with: {event: one}}, b: {use: wait, after: a, with: {event: two}}}"
    id = mcp.call("start_run", source=source)["runId"]

    mcp.call("send_command", runId=id, type="event", payload={"name": "one"})
    second = mcp.call("get_run", runId=id, wait=60)
    mcp.call("send_command", runId=id, type="cancel")

    assert [wait["event"] for wait in second["waits"]] == ["two"]
    assert mcp.call("get_run", runId=id, wait=60)["status"] == "canceled"
    assert mcp.error("send_command", runId=id, type="pause")["code"] == "run_ended"


@pytest.mark.parametrize(
    ("query", "name"),
    [
        ("foreach", "foreach"),
        ("ask for someone to approve", "approval"),
        ("send an email", "email"),
        ("shout", "shout"),
    ],
)
def test_controls_and_components_are_found_with_their_settings(mcp, query, name):
    best = mcp.call("find_components", query=query)["components"][0]

    assert best["name"] == name
    assert best["settings"]["properties"]


def test_a_large_connector_is_searched_within_bounds(api, mcp):
    fields = {f"field{number}": {"type": "string", "description": "x" * 100} for number in range(400)}
    body = {"content": {"application/json": {"schema": {"type": "object", "properties": fields}}}}
    paths = {f"/pots/{n}": {"get": {"operationId": f"getPot{n}", "summary": "Reads a pot."}} for n in range(300)}
    paths["/soup"] = {"post": {"operationId": "makeSoup", "summary": "Fills a pot.", "requestBody": body}}
    expect(
        200, api.put("/connectors/kitchen", json={"openapi": "3.0.3", "servers": [{"url": api.url}], "paths": paths})
    )

    pots = mcp.call("find_components", query="pots", connector="kitchen")
    soup = mcp.call("find_components", query="kitchen.makeSoup", limit=1)

    assert (pots["total"], len(pots["components"])) == (301, 50)
    assert sum("settings" in each for each in pots["components"]) == finding.MOST_DETAILED
    assert "field0" in str(soup["components"][0]["settings"])
    assert len(json.dumps(soup)) < finding.DETAIL_CHARS
    assert mcp.call("find_components", query="zzzz")["total"] == 0


def test_cases_are_run_and_judged(api, mcp):
    cases = """
    cases:
      - {name: adds, mocks: {get: {output: {n: 1}}}, expect: {output: 2}}
      - {name: is wrong, mocks: {get: {output: {n: 1}}, add: {real: true}}, expect: {output: 3}}
      - {name: has no mock}
    """

    verdict = mcp.error("test_recipe", source=FETCHES, cases=cases)

    assert (verdict["passed"], verdict["failed"], verdict["unreached"]) == (1, 2, ["get.error", "sorry"])
    assert [each["problems"] for each in verdict["cases"][:2]] == [[], ["output is 2, not 3."]]
    assert "has no mock" in verdict["cases"][2]["problems"][0]
    assert api.json("/runs")["runs"] == []


def test_cases_know_the_stored_recipes_and_the_components_of_workers(api, mcp):
    api.push("doubles", DOUBLES)
    api.push(
        "uses",
        "nodes: {a: {use: takes_one}, b: {use: call, after: a, with: {recipe: doubles, input: {n: '{{ data }}'}}}}",
    )

    mocked = mcp.call("test_recipe", name="uses", cases=[{"name": "a", "mocks": {"a": {"output": 4}}}])
    unmocked = mcp.error("test_recipe", name="uses", cases=[{"name": "a"}])

    assert mocked["cases"][0]["output"] == 8
    assert "`takes_one`, and has no mock" in unmocked["cases"][0]["problems"][0]


def test_cases_reach_no_file_program_or_service(mcp, service, tmp_path):
    (own := tmp_path / "own.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w')")
    nodes = {
        "run": {"use": "shell", "with": {"command": f"touch {tmp_path}/ran"}},
        "tell": {"use": "notify", "with": {"title": "a", "to": f"json://127.0.0.1:{service.port}"}},
    }
    cases = [
        {"name": "real", "mocks": {"run": {"real": True}, "tell": {"real": True}}},
        {"name": "input", "input": {"file": {"path": str(own)}}},
        {"name": "output", "mocks": {"run": {"output": {"$file": {"path": str(own)}}}}},
    ]

    error = mcp.error(
        "test_recipe",
        source={"inputs": {"file": {"type": "file", "default": None}}, "nodes": nodes},
        cases={"components": str(own), "connectors": {"a": str(own)}, "cases": cases},
    )

    assert [each["path"] for each in error["errors"]] == [
        *("components", "connectors", "cases.0.mocks.run", "cases.0.mocks.tell", "cases.1.input", "cases.2.input")
    ]
    assert (list(tmp_path.iterdir()), service.requests) == ([own], [])
