import base64
import json
import socket
import threading

import pytest

from tests.support.api import expect
from tests.support.mcp_calls import Mcp, message
from tests.support.waiting import eventually

GIVES = "mcp: true\nnodes: {a: {use: set, with: {value: '{{ input.value }}'}}}"
GREETS = """
description: Greets someone.
mcp: true
inputs:
  who: {type: string}
  times: {type: integer, default: 1}
nodes: {a: {use: set, with: {value: {text: "{{ ('Hi ' ~ input.who) * input.times }}"}}}}
"""
ASKS = """
mcp: true
nodes:
  review: {use: approval, with: {message: "Ship it?"}}
output: {shipped: "{{ nodes.review.approved }}"}
"""
READS = """
mcp: true
inputs: {one: {type: file}, more: {type: array, items: {type: file}, default: []}}
nodes: {a: {use: set, with: {value: "{{ input }}"}}}
"""


def test_only_the_latest_version_with_the_key_is_a_tool(api, mcp):
    api.push("greet", GREETS)
    api.push("was", GIVES)
    api.push("was", GIVES.replace("true", "false"))

    tools = mcp.tools()
    refusal = mcp.post(message("tools/call", name="was", arguments={})).json()["error"]

    assert "was" not in tools
    assert (tools["greet"]["description"], tools["greet"]["inputSchema"]["required"]) == ("Greets someone.", ["who"])
    assert refusal["code"] == -32602
    assert "`mcp: true`" in refusal["message"]
    assert api.json("/runs")["runs"] == []


def test_a_recipe_that_no_longer_compiles_hides_no_other(api, mcp):
    document = {"openapi": "3.0.3", "servers": [{"url": api.url}], "paths": {"/a": {"get": {"operationId": "a"}}}}
    expect(200, api.put("/connectors/gone", json=document))
    api.push("broken", "mcp: true\nnodes: {a: {use: gone.a}}")
    api.push("greet", GREETS)
    expect(204, api.delete("/connectors/gone"))

    assert mcp.tools().keys() & {"broken", "greet"} == {"greet"}
    assert mcp.error("broken")["code"] == "invalid_recipe"


def test_a_call_gives_the_output_and_names_its_run(api, mcp):
    api.push("greet", GREETS)

    result = mcp.ask("tools/call", name="greet", arguments={"who": "Zoë"})

    assert result["structuredContent"] == {"text": "Hi Zoë"}
    assert result["_meta"]["stockpot/status"] == "completed"
    assert api.run(result["_meta"]["stockpot/runId"])["input"] == {"who": "Zoë", "times": 1}


def test_an_output_that_is_no_object_is_wrapped(api, mcp):
    api.push("gives", GIVES)

    for value in ("text", None, [1, None], 2**70):
        assert mcp.call("gives", value=value) == {"result": value}
    assert mcp.call("gives", value={"none": None}) == {"none": None}


def test_bad_arguments_are_all_named_and_start_nothing(api, mcp):
    api.push("greet", GREETS)

    error = mcp.error("greet", whom="Ann", times="two")

    assert error["code"] == "invalid_input"
    assert {each["path"] for each in error["errors"]} == {"input.whom", "input.who", "input.times"}
    assert api.json("/runs")["runs"] == []


def test_a_failed_run_is_an_error_with_its_code_and_node(api, mcp):
    api.push("fails", "mcp: true\nnodes: {stop: {use: fail, with: {code: sold_out, message: None left.}}}")

    error = mcp.error("fails")

    assert api.run(error.pop("runId"))["status"] == "failed"
    assert error == {"status": "failed", "code": "sold_out", "message": "None left.", "nodeId": "stop"}


@pytest.mark.parametrize("on", ["stack", "restless_stack"])
def test_an_approval_two_calls_down_is_reported_and_answered(request, on, unique):
    api = request.getfixturevalue(on).api_for(unique)
    api.push("asks", ASKS)
    api.push("middle", "nodes: {inner: {use: call, with: {recipe: asks}}}")
    api.push(
        "outer",
        "mcp: true\noutput: '{{ nodes.down }}'\nnodes:\n  down: {use: call, with: {recipe: middle}}\n"
        "  aside: {use: call, with: {recipe: asks, wait: false}}",
    )
    mcp = Mcp(api, wait=60)

    paused = mcp.call("outer")
    (wait,) = paused["waits"]
    mcp.call("send_command", runId=wait["runId"], type="approve", payload={"nodeId": wait["nodeId"], "approved": True})
    ended = mcp.call("get_run", runId=paused["runId"], wait=60)

    assert (paused["status"], paused["activeNodes"]) == ("paused", ["down"])
    assert (wait["kind"], wait["message"], api.run(wait["runId"])["recipe"]) == ("approval", "Ship it?", "asks")
    assert (ended["status"], ended["output"], ended["waits"]) == ("completed", {"shipped": True}, [])
    api.cancel_all()


def test_a_run_that_outlasts_the_wait_goes_on(api):
    api.push("slow", "mcp: true\nnodes: {nap: {use: delay, with: {for: 1h}}}")
    mcp = Mcp(api, wait=0.2)

    standing = mcp.call("slow")

    assert standing["status"] in ("pending", "running")
    assert api.until(standing["runId"], lambda run: run["nodes"]["nap"]["status"] == "running")
    assert mcp.call("get_run", runId=standing["runId"], wait=0.1)["status"] == "running"


def test_a_client_that_leaves_does_not_cancel_its_run(stack, api, service):
    gate = threading.Event()
    url = service.on("/slow", lambda _: gate.wait(60))
    api.push("slow", {"mcp": True, "nodes": {"a": {"use": "http", "with": {"url": url}}}})
    body = json.dumps(message("tools/call", name="slow"))
    head = f"POST /mcp HTTP/1.1\r\nHost: here\r\nAuthorization: Bearer {api.key}\r\nAccept: application/json\r\n"

    with socket.create_connection(("127.0.0.1", stack.port)) as line:
        line.sendall(f"{head}Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
        eventually(lambda: service.requests)
    (run,) = api.json("/runs")["runs"]
    gate.set()

    assert api.ended(run["id"])["status"] == "completed"


def test_files_come_as_text_as_base64_or_as_stored_ones(api, mcp):
    api.push("reads", READS)
    packed = {"name": "b.bin", "content": base64.b64encode(b"\0\xff").decode(), "encoding": "base64"}

    first = mcp.call("reads", one={"name": "a.csv", "content": "é,1"}, more=[packed])
    again = mcp.call("reads", one=first["one"])

    assert [api.get(f"/files/{each['id']}").content for each in (first["one"], *first["more"])] == [
        "é,1".encode(),
        b"\0\xff",
    ]
    assert (again["one"], first["one"]["contentType"]) == (first["one"], "text/csv")


@pytest.mark.parametrize(
    ("file", "said"),
    [("a.csv", "`{name, content}`"), ({"name": "a", "content": "é", "encoding": "base64"}, "is not base64")],
)
def test_a_file_that_is_none(api, mcp, file, said):
    api.push("reads", READS)

    assert said in mcp.error("reads", one=file)["message"]


def test_a_secret_in_the_output_is_masked(api, mcp):
    expect(200, api.put("/secrets/TOKEN", json={"value": "a-made-up-token"}))
    api.push("tells", "mcp: true\nnodes: {a: {use: echo, with: {value: 'is {{ secrets.TOKEN }}'}}}")

    assert mcp.call("tells") == {"result": "is ***"}
