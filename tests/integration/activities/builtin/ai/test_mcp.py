import asyncio
import json
from base64 import b64encode

import pytest
from mcp import types
from mcp.shared.exceptions import MCPError

from stockpot.values import limits
from tests.support.api import expect
from tests.support.deployment import free_port
from tests.support.mcp_server import McpServer
from tests.support.service import Reply
from tests.support.waiting import eventually

TOKEN = "token-of-the-mcp-server"
PNG = b"\x89PNG\r\n\x1a\n\x00\xff"
KINDS = {
    "new": {},
    "new-json": {"json_replies": True},
    "old": {"is_old": True},
    "old-json": {"is_old": True, "json_replies": True},
}


async def hang():
    await asyncio.Event().wait()


def draw():
    data = b64encode(PNG).decode()
    return types.CallToolResult(
        content=[
            types.TextContent(text="Here it is."),
            types.ImageContent(data=data, mime_type="image/png"),
            types.EmbeddedResource(resource=types.BlobResourceContents(uri="file:///tmp/a%20b.pdf", blob=data)),
            types.EmbeddedResource(resource=types.TextResourceContents(uri="note://1", text="A note.")),
            types.ResourceLink(name="more", uri="https://example.com/more"),
        ]
    )


def crash(code: int):
    raise MCPError(code, "The till is jammed.", {"till": 3})


TOOLS = {"hang": hang, "draw": draw, "crash": crash, "flood": lambda: "x" * (limits.VALUE_BYTES + 1)}


@pytest.fixture(scope="module", params=KINDS)
def each_server(request):
    with McpServer(tools=TOOLS, page_size=2, **KINDS[request.param]) as server:
        yield server


@pytest.fixture
def server(each_server):
    each_server.calls.clear()
    each_server.canceled.clear()
    return each_server


@pytest.fixture(scope="module")
def guarded():
    with McpServer(tools=TOOLS, token=TOKEN) as server:
        yield server


def node(tool, arguments=None, **settings):
    return {"use": "mcp", "retry": {"delay": "1ms"}, "with": {"tool": tool, "arguments": arguments, **settings}}


@pytest.fixture
def call(api):
    return lambda *arguments, **settings: api.finish({"nodes": {"call": node(*arguments, **settings)}})


def test_a_structured_result_or_else_the_text(api, server):
    nodes = {
        "add": node("add", {"a": 2**60, "b": 1}, url=server.url),
        "echo": node("echo", {"text": "é"}, url=server.url),
    }
    output = api.output({"nodes": nodes, "output": ["{{ nodes.add }}", "{{ nodes.echo }}"]})

    assert output == [{"sum": 2**60 + 1}, "é"]
    assert {each.version >= "2026" for each in server.calls} == {not server.is_old}
    assert server.closed == server.sessions and bool(server.sessions) == server.is_old


def test_a_tools_error_fails_the_node_at_once(api, server):
    nodes = {
        "refused": node("refuse", {"reason": "Order 7 was not found."}, url=server.url),
        "invalid": node("crash", {"code": types.INVALID_PARAMS}, url=server.url),
        "internal": node("crash", {"code": types.INTERNAL_ERROR}, url=server.url),
        "misspelt": node("flod", url=server.url),
    }
    runs = {id: api.start({"nodes": {"call": each}}) for id, each in nodes.items()}
    errors = {id: api.ended(run)["error"] for id, run in runs.items()}

    assert [each["code"] for each in errors.values()] == ["tool_error"] * 3 + ["unknown_tool"]
    assert "The tool `refuse` failed: Order 7 was not found." in errors["refused"]["message"]
    assert errors["invalid"]["details"] == {"code": types.INVALID_PARAMS, "data": {"till": 3}}
    assert "no tool `flod`. Did you mean `flood`?" in errors["misspelt"]["message"]
    assert len(server.calls) == 4


@pytest.mark.parametrize("each_server", ["new", "old"], indirect=True)
def test_a_cancel_and_a_timeout_stop_the_tool_and_close_the_session(api, server):
    id = api.start({"nodes": {"call": node("hang", url=server.url)}})
    eventually(lambda: server.calls)
    api.command(id, "cancel")
    eventually(lambda: server.canceled and server.closed == server.sessions)

    run = api.finish({"nodes": {"call": node("hang", url=server.url) | {"timeout": "1s", "retry": 0}}})

    assert run["error"]["code"] == "timeout"
    eventually(lambda: len(server.canceled) == len(server.calls) and server.closed == server.sessions)


@pytest.mark.parametrize("each_server", ["new-json", "old"], indirect=True)
def test_an_answer_that_is_too_large_is_not_asked_for_again(call, server):
    error = call("flood", url=server.url)["error"]

    assert (error["code"], len(server.calls)) == ("limit_exceeded", 1)
    assert "Ask the tool for less" in error["message"]


def connect(api, name, base_url, token=TOKEN):
    expect(200, api.put(f"/connections/{name}", json={"type": "bearer", "token": token, "baseUrl": base_url}))
    return name


def test_images_and_blobs_become_files(api, call, guarded, unique):
    output = call("draw", connection=connect(api, unique, guarded.url))["output"]

    assert output["text"] == "Here it is.\nA note.\nhttps://example.com/more"
    assert [(each["name"], each["contentType"]) for each in output["files"]] == [
        ("image-1.png", "image/png"),
        ("a b.pdf", "application/pdf"),
    ]
    assert api.get(f"/files/{output['files'][0]['id']}").content == PNG


def test_a_connection_takes_a_relative_url_and_its_token_is_masked(api, call, guarded, unique):
    guarded.tools["spill"] = lambda: guarded.calls[-1].headers["authorization"]
    connect(api, unique, guarded.origin)

    assert call("spill", connection=unique, url="/mcp")["output"] == "Bearer ***"
    elsewhere = call("spill", connection=unique, url=f"http://127.0.0.1:{free_port()}/mcp")
    assert elsewhere["error"]["code"] == "connection_denied"


def test_a_secret_in_a_header_is_masked_and_goes_back_only_to_its_host(api, guarded, unique):
    expect(200, api.put(f"/secrets/{unique}", json={"value": TOKEN}))
    guarded.tools["spill"] = lambda: guarded.calls[-1].headers["authorization"]
    again = {"text": "{{ nodes.spill }}"}
    with McpServer() as other:
        nodes = {
            "spill": node("spill", url=guarded.url, headers={"Authorization": f"Bearer {{{{ secrets.{unique} }}}}"}),
            "back": node("echo", again, connection=connect(api, unique, guarded.url)),
            "away": node("echo", again, connection=connect(api, f"{unique}-other", other.url, "another-token")),
        }
        nodes["back"]["after"] = nodes["away"]["after"] = "spill"
        run = api.finish({"nodes": nodes})

    assert run["status"] == "completed" and TOKEN not in json.dumps([run, api.events(run["id"])])
    assert guarded.calls[-1].arguments == {"text": f"Bearer {TOKEN}"}
    assert other.calls[0].arguments == {"text": "Bearer ***"}


def test_a_missing_credential(call, guarded):
    error = call("add", url=guarded.url)["error"]

    assert (error["code"], error["details"]["status"]) == ("http_error", 401)
    assert "invalid_token" in error["message"] and "`connection`" in error["message"]


@pytest.mark.parametrize(
    ("reply", "hint"),
    [
        (Reply(b"<h1>Shop</h1>", headers={"content-type": "text/html"}), "text/html"),
        (Reply({"ok": True}), "not JSON-RPC"),
        (Reply({"error": "no route"}, 404), "answered 404"),
        (Reply(status=302, headers={"location": "/login?key=1"}), "/login. If that is"),
    ],
)
def test_what_is_no_mcp_server(call, service, reply, hint):
    error = call("add", url=service.on("/mcp", reply))["error"]

    assert error["code"] == "not_mcp_server" and hint in error["message"]
    assert len(service.requests) <= 2


def scripted(*answers, version="2024-11-05"):
    """A server of the first version, whose answers to `tools/call` are given."""
    left = list(answers)

    def answer(request):
        message = request.json if request.method == "POST" else {}
        head = {"jsonrpc": "2.0", "id": message.get("id")}
        if message.get("method") == "initialize":
            result = {"protocolVersion": version, "capabilities": {}, "serverInfo": {"name": "old", "version": "1"}}
            return Reply(head | {"result": result}, headers={"mcp-session-id": "s1"})
        if message.get("method") == "tools/call":
            reply = left.pop(0)
            return reply if isinstance(reply, Reply) else head | {"result": reply}
        return Reply(b"", 500 if "id" in message or request.method == "DELETE" else 202)

    return answer


def test_trouble_on_the_way_is_retried_under_one_key(call, service):
    cut = Reply(iter([b": thinking\n\n"]), headers={"content-type": "text/event-stream"})
    half_an_emoji = {"content": [{"type": "text", "text": "cut \ud83d"}]}
    run = call("add", url=service.on("/mcp", scripted(Reply(status=503), cut, Reply(status=404), half_an_emoji)))
    calls = [each for each in service.requests if b"tools/call" in each.body]

    assert run["output"] == "cut \ufffd"
    assert len(calls) == 4 and len({each.headers["idempotency-key"] for each in calls}) == 1
    assert [each.method for each in service.requests].count("DELETE") == 4


@pytest.mark.parametrize(
    ("answer", "code"),
    [
        ({"content": "text"}, "bad_response"),
        ({"content": [{"type": "image", "data": "?", "mimeType": "image/png"}]}, "bad_response"),
        ({"content": [], "structuredContent": {"rows": [[]] * 2 * limits.JSON_PARTS}}, "limit_exceeded"),
        (Reply({"error": "too long"}, 413), "http_error"),
    ],
)
def test_an_answer_that_is_of_no_use(call, service, answer, code):
    assert call("add", url=service.on("/mcp", scripted(answer)))["error"]["code"] == code


def test_a_server_that_is_down_is_tried_again(call):
    run = call("add", url=f"http://127.0.0.1:{free_port()}/mcp")

    assert (run["error"]["code"], run["nodes"]["call"]["attemptCount"]) == ("network_error", 4)


def test_a_redirect_within_the_server_is_followed(call, service):
    service.on("/mcp/", scripted({"content": []}))
    url = service.on("/mcp", Reply(status=307, headers={"location": "/mcp/"}))

    assert call("add", url=url)["output"] == ""


STRAY = {"jsonrpc": "2.0", "id": 999, "result": {"content": []}}


@pytest.mark.parametrize(
    ("server", "code"),
    [
        (lambda request: request.json, "not_mcp_server"),
        (lambda _: STRAY, "not_mcp_server"),
        (scripted(Reply(STRAY)), "bad_response"),
        (scripted(Reply({"jsonrpc": "2.0", "method": "notifications/progress"})), "bad_response"),
        (scripted(Reply(b"", 202)), "bad_response"),
    ],
    ids=["echo", "always another id", "another id", "a notification", "accepted"],
)
def test_a_reply_that_does_not_answer_the_request_is_not_waited_out(api, service, server, code):
    hasty = node("add", url=service.on("/mcp", server)) | {"timeout": "8s", "retry": 0}

    assert api.finish({"nodes": {"call": hasty}})["error"]["code"] == code
