import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support.api import Api, expect, keyless

ONE = {"nodes": {"a": {"use": "set", "with": {"value": "{{ input }}"}}}}


def problem(status, response):
    document = expect(status, response)
    assert response.headers["content-type"] == "application/problem+json"
    assert document["status"] == status
    return document


def test_versions_follow_content(api, unique):
    text = "nodes: {a: {use: set, with: {value: 1}}}"
    pushes = [text, f"# a comment\n{text}", text.replace("1", "2")]

    assert [api.push(unique, each)["version"] for each in pushes] == [1, 1, 2]
    assert [each["version"] for each in api.json(f"/recipes/{unique}/versions")["versions"]] == [2, 1]
    assert api.json(f"/recipes/{unique}", version=1)["source"] == pushes[1]
    assert {each["name"]: each["version"] for each in api.json("/recipes")["recipes"]}[unique] == 2
    assert api.ended(api.start(unique, version=1))["output"] == 1
    expect(204, api.delete(f"/recipes/{unique}"))
    assert problem(404, api.post("/runs", json={"recipe": unique}))["code"] == "recipe_not_found"
    assert api.push(unique, text)["version"] == 3


@pytest.mark.parametrize("route", ["PUT /recipes/bad", "POST /validate"])
def test_a_bad_recipe_is_refused_with_every_problem_and_its_line(api, route):
    refusal = problem(422, api.request(*route.split(), content="nodes:\n  a: {use: nope}\n  b: {use: fail, after: c}"))

    assert refusal["code"] == "invalid_recipe"
    assert [(each["path"], each["line"]) for each in refusal["errors"]] == [("nodes.a.use", 2), ("nodes.b.after.0", 3)]


def test_a_bad_inline_recipe_or_input_starts_nothing(api, unique):
    body = json.dumps({"recipe": {"name": unique, "nodes": {"a": {"use": "nope"}}}}, indent=1)
    assert problem(422, api.post("/runs", content=body))["errors"][0]["line"] == 6

    typed = {"name": unique, "inputs": {"n": {"type": "integer"}}, **ONE}
    assert (
        problem(422, api.post("/runs", json={"recipe": typed, "input": {"n": "x"}}))["errors"][0]["path"] == "input.n"
    )
    assert api.json("/runs", recipe=unique)["runs"] == []


@pytest.mark.parametrize(
    ("body", "status", "said"),
    [
        ("{", 422, "not JSON"),
        ('{"recipe": "a", "input": NaN}', 422, "not JSON"),
        ('{"recipe": "a", "input": 1e999}', 422, "JSON"),
        ('{"recipe": "a", "input": "\\ud80"}', 422, "not JSON"),
        ('{"recipe": "a", "inptu": 1}', 422, "unknown key `inptu`"),
        ('{"recipe": 5}', 422, "`recipe` is 5"),
        ("{}", 422, "needs the key `recipe`"),
        ("", 422, "body"),
        ('{"recipe": "a", "finalCallbackUrl": "ftp://x"}', 422, "finalCallbackUrl"),
        ('{"recipe": "a", "input": ' + "[" * 5000 + "]" * 5000 + "}", 422, "limit of 100 levels"),
        (" " * (16 * 1024 * 1024 + 1), 413, "limit of 16 MiB"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_malformed_request_says_what_is_wrong(api, body, status, said):
    assert said in problem(status, api.post("/runs", content=body))["detail"]


def test_wait_answers_when_the_run_ends_or_pauses(api):
    waiting = {"nodes": {"a": {"use": "approval"}}}

    assert expect(201, api.post("/runs?wait=60", json={"recipe": ONE, "input": [1]}))["output"] == [1]
    assert expect(201, api.post("/runs?wait=60", json={"recipe": waiting}))["status"] == "paused"
    assert "wait" in problem(422, api.post("/runs?wait=61", json={"recipe": ONE}))["detail"]


def test_one_idempotency_key_starts_one_run(api, unique):
    def start(input):
        return api.post("/runs", json={"recipe": ONE, "input": input}, headers={"Idempotency-Key": unique})

    with ThreadPoolExecutor(6) as pool:
        ids = {expect(201, response)["id"] for response in pool.map(start, [{"a": 1, "b": 2}, {"b": 2, "a": 1}] * 3)}

    assert len(ids) == 1
    assert problem(409, start({"a": 2}))["code"] == "idempotency_conflict"


def test_runs_are_filtered_and_paged_newest_first(api, unique):
    api.push(unique, "nodes: {a: {use: fail, if: input.bad}}")
    ids = [api.finish(unique, {"bad": number == 1})["id"] for number in range(3)]

    first = api.json("/runs", recipe=unique, limit=2)
    second = api.json("/runs", recipe=unique, limit=2, cursor=first["nextCursor"])

    assert [run["id"] for run in first["runs"] + second["runs"]] == ids[::-1]
    assert second["nextCursor"] is None
    assert [run["id"] for run in api.json("/runs", recipe=unique, status="failed")["runs"]] == [ids[1]]
    assert "cursor" in problem(422, api.get("/runs?cursor=nonsense"))["detail"]


def test_the_catalogue_has_controls_built_ins_and_the_workers_own(api):
    found = {each["name"]: each for each in api.json("/components")["components"]}

    assert (found["condition"]["category"], found["condition"]["slots"]) == ("control", ["true", "false", "error"])
    assert found["notify"]["category"] == "output"
    assert found["shout"]["settings"]["required"] == ["text"]


def test_every_route_needs_a_key_and_keeps_tenants_apart(stack, service, unique):
    api, stranger = stack.api, stack.api_for(unique)
    api.push(unique, "nodes: {a: {use: export, with: {filename: a.txt}}, b: {use: approval, after: a}}")
    expect(200, api.put(f"/secrets/{unique}", json={"value": "dummy"}))
    id = api.start(unique, finalCallbackUrl=service.on("/end", {}))
    api.paused(id)
    command = api.command(id, "cancel")["id"]
    api.ended(id)
    ids = {
        "runs": id,
        "checkpoints": expect(201, api.post(f"/runs/{id}/checkpoints"))["id"],
        "files": api.node(id, "a")["files"][0]["id"],
        "deliveries": api.json("/deliveries", runId=id)["deliveries"][0]["id"],
    }

    paths = expect(200, keyless.get(f"{api.url}/openapi.json"))["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods if path.startswith("/api/v1")]
    assert len(routes) > 25
    for method, path in routes:
        url = api.url + path.format(id=ids.get(path.split("/")[3]), name=unique, path="a", command_id=command)
        body = {"type": "retry"} if path.endswith("/commands") else {}
        assert problem(401, httpx.request(method, url, json=body))["code"] == "unauthorized", path
        if "{" in path and (method != "put" or "/runs/" in path):
            problem(404, stranger.request(method, url, json=body))
        elif method == "get":
            assert id not in stranger.get(url).text
            assert unique not in stranger.get(url).text or path.endswith(("components", "whoami"))


def test_a_revoked_key_stops_working(stack, unique):
    made = stack.cli("keys", "create", "--tenant", unique, "--name", "ci", "--scope", "read")
    holder = Api(stack.url, made.stdout.strip())
    assert {unique, "ci", "read"} <= set(holder.json("/whoami").values())
    expect(200, holder.get("/runs"))
    (line,) = [line for line in stack.cli("keys", "list").stdout.splitlines() if unique in line]

    assert stack.cli("keys", "revoke", line.split()[0]).returncode == 0
    problem(401, holder.get("/runs"))
