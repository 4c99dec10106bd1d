"""`/mcp` has the API's keys, scopes, tenants and limits."""

import re
import sys
from types import SimpleNamespace

import httpx
import pytest

from gateway.app import create_app
from gateway.routers import mcp as router
from stockpot.process.settings import Settings
from stockpot.store import keys
from tests.support.api import Api, expect, keyless
from tests.support.deployment import free_port
from tests.support.mcp_calls import ACCEPT, Mcp, message

SIMPLE = "name: simple\nmcp: true\nnodes: {a: {use: set, with: {value: 1}}}"
READING = {"list_recipes", "get_recipe", "find_components", "validate_recipe", "get_run"}
RUNNING = {"start_run", "send_command", "test_recipe", "simple"}


@pytest.mark.parametrize("headers", [{}, {"authorization": "Bearer unknown"}])
def test_it_needs_a_key(mcp, headers):
    answer = keyless.post(mcp.url, json=message("ping"), headers=ACCEPT | headers)

    assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")


def test_it_does_not_redirect_and_opens_no_stream(api, mcp):
    assert api.post(f"{mcp.url}/", json=message("ping"), headers=ACCEPT).json()["result"] == {}
    assert api.get(mcp.url, headers=ACCEPT).status_code == 405


def test_a_page_of_another_site_is_refused(stack, mcp):
    rebound = {"host": f"other.example:{stack.port}", "origin": f"http://other.example:{stack.port}"}
    others = [rebound, *({"origin": each} for each in ("null", "http://localhost.example", "http://[", "file://"))]
    ours = [{"origin": stack.url}, {"origin": "http://localhost:6274"}, {"host": "behind.a.proxy"}]

    assert {mcp.post(message("ping"), each).status_code for each in others} == {403}
    assert {mcp.post(message("ping"), each).status_code for each in ours} == {200}


@pytest.mark.parametrize(
    ("scope", "offered"),
    [("read", READING), ("run", READING | RUNNING), ("admin", READING | RUNNING | {"push_recipe"})],
)
def test_a_key_can_call_just_what_it_is_offered(api, scoped, scope, offered):
    api.push("simple", SIMPLE)
    mcp = scoped(scope)

    results = {name: mcp.ask("tools/call", name=name) for name in READING | RUNNING | {"push_recipe"}}

    assert mcp.tools().keys() == offered
    assert {name for name, each in results.items() if each["structuredContent"].get("code") != "forbidden"} == offered


def test_what_a_read_key_is_offered_says_that_it_only_reads(mcp):
    tools = mcp.tools()

    assert {name for name in tools if tools[name]["annotations"]["readOnlyHint"]} == READING | {"test_recipe"}


@pytest.mark.parametrize(
    "node",
    [
        "{use: echo, with: {value: '{{ secrets.TOKEN }}'}}",
        "{use: http, with: {connection: crm, url: /a}}",
        "{use: shell, with: {command: 'true'}}",
        "{use: agent, with: {prompt: Hello}}",
        "{use: state, with: {key: a, scope: tenant}}",
    ],
)
def test_an_inline_recipe_needs_admin_for_what_it_does_in_the_api(api, scoped, node):
    assert scoped("run").error("start_run", source=f"nodes: {{a: {node}}}")["code"] == "forbidden"
    assert api.json("/runs")["runs"] == []


def test_a_read_key_sees_no_callback_token(mcp, scoped):
    source = """
    nodes:
      job: {use: echo, with: {value: "{{ links.review }}"}}
      review: {use: approval, after: job, with: {message: "{{ nodes.job }}"}}
    """
    run = mcp.call("start_run", source=source)
    signature = run["waits"][0]["message"].rpartition(".")[2]

    seen = scoped("read").call("get_run", runId=run["runId"], nodeId="job")

    assert re.fullmatch(r"[\w-]{43}", signature)
    assert signature not in str(seen)
    assert seen["waits"][0]["message"].endswith("*" * 43)


def test_another_tenant_sees_nothing(stack, api, mcp, unique):
    api.push("simple", SIMPLE)
    id, other = api.start("simple"), Mcp(stack.api_for(f"{unique}-other"))

    assert "simple" not in other.tools()
    assert other.post(message("tools/call", name="simple")).json()["error"]["data"] == {"code": "tool_not_found"}
    assert other.call("list_recipes") == {"recipes": []}
    assert other.error("get_run", runId=id)["code"] == "run_not_found"
    assert other.error("send_command", runId=id, type="cancel")["code"] == "run_not_found"
    assert other.error("test_recipe", name="simple", cases="cases: [{name: a}]")["code"] == "recipe_not_found"


def test_the_body_has_the_limits_of_the_api(api, mcp):
    def post(content):
        return api.post(mcp.url, content=content, headers=ACCEPT | {"content-type": "application/json"})

    unreadable = [post(each) for each in (b"{", b"[" * 500, b'{"id": NaN}', b"")]

    assert [(each.status_code, each.json()["error"]["code"]) for each in unreadable] == [(400, -32700)] * 4
    assert expect(413, post(b" " * (16 * 2**20 + 1)))["code"] == "limit_exceeded"
    assert expect(200, mcp.post(message("ping", padding=" " * 5 * 2**20)))["result"] == {}


def test_a_session_goes_on_at_another_gateway_under_its_rate_limit(stack, api, mcp):
    hello = {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}
    opened, port = mcp.post(message("initialize", **hello)), free_port()
    gateway = stack.start_gateway(port, STOCKPOT_RATE_LIMIT="0.001")
    try:
        second = Mcp(Api(f"http://127.0.0.1:{port}", api.key))
        tools, refusal = second.tools(), second.post(message("ping"))
    finally:
        stack.kill(gateway)

    assert "mcp-session-id" not in opened.headers
    assert "stockpot://reference" in opened.json()["result"]["instructions"]
    assert "get_run" in tools
    assert (refusal.status_code, "retry-after" in refusal.headers) == (429, True)


async def test_without_the_extra_it_says_how_to_install_it(store, monkeypatch):
    await store.write(keys.set_default, "a-key")
    for name in [name for name in sys.modules if name.startswith(("mcp.", "gateway.mcp.exchange"))]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "mcp", None)
    router._load_server.cache_clear()
    app = create_app(SimpleNamespace(store=store, settings=Settings(public_url="https://stockpot.example")))
    headers = {"authorization": "Bearer a-key", "origin": "https://stockpot.example:443"}

    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://gateway") as client:
        problem = expect(503, await client.post("/mcp", json=message("ping"), headers=headers))

    assert problem["code"] == "missing_extra"
    assert re.search("needs the extra `ai`.* install ", problem["detail"])
