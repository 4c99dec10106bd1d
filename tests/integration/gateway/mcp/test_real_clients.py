"""The official Python client over both transports, and Codex on a scripted model."""

import json
import re
import subprocess
import sys
import tomllib
from contextlib import asynccontextmanager, closing

import httpx2
import pytest
import tomli_w
from codex_cli_bin import bundled_codex_path
from mcp import Client, StdioServerParameters
from mcp.client.streamable_http import streamable_http_client

from tests.manual.pages import FENCE, page
from tests.support.deployment import STOCKPOT, clean_environment, free_port
from tests.support.mcp_calls import message
from tests.support.model import Model, use_tool
from tests.support.service import Reply
from tests.support.waiting import eventually, stretched

REFUND = page("mcp").block("yaml", "name: refund")


@asynccontextmanager
async def connected(stack, api, transport, mode):
    if transport == "stdio":
        environment = stack.environment | {"STOCKPOT_API_KEY": api.key}
        async with Client(StdioServerParameters(command=STOCKPOT, args=["mcp"], env=environment), mode=mode) as client:
            yield client
        return
    async with (
        httpx2.AsyncClient(headers={"Authorization": f"Bearer {api.key}"}, trust_env=False, timeout=90) as http,
        Client(streamable_http_client(f"{stack.url}/mcp", http_client=http), mode=mode) as client,
    ):
        yield client


@pytest.mark.parametrize("mode", ["legacy", "2026-07-28"])
@pytest.mark.parametrize("transport", ["http", "stdio"])
async def test_the_sample_in_the_reference_is_tested_stored_and_called(stack, api, service, transport, mode):
    async with connected(stack, api, transport, mode) as client:
        first = (await client.list_resources()).resources[0]
        reference = (await client.read_resource(first.uri)).contents[0].text
        source, cases = [code for _, code in FENCE.findall(reference)][:2]
        source = source.replace("https://example.com", service.url)
        service.on("/stock/leek", {"count": 12})

        tested = await client.call_tool("test_recipe", {"source": source, "cases": cases})
        await client.call_tool("push_recipe", {"source": source})
        tools = (await client.list_tools()).tools
        called = await client.call_tool("stock-check", {"sku": "leek"})
        refused = await client.call_tool("stock-check", {})

    assert (tested.is_error, tested.structured_content["passed"]) == (False, 1)
    assert tools[-1].name == "stock-check"
    assert (called.structured_content, refused.is_error) == ({"count": 12, "low": False}, True)


def test_codex_calls_a_recipe(stack, api, tmp_path):
    api.push("refund", REFUND)
    with closing(Model()) as model:
        model.script(use_tool("stockpot", "refund", order="A-17", amount=30))
        profile, sample = model.profile(), page("mcp").block("toml").replace("http://127.0.0.1:8080", stack.url)
        config = profile["config"] | tomllib.loads(sample)
        config["mcp_servers"]["stockpot"] |= {"required": True, "default_tools_approval_mode": "approve"}
        config["mcp_servers"]["stockpot"]["startup_timeout_sec"] = stretched(60)
        (tmp_path / "config.toml").write_text(tomli_w.dumps(config))
        own = {"HOME": str(tmp_path), "CODEX_HOME": str(tmp_path), "STOCKPOT_API_KEY": api.key, **profile["env"]}

        done = subprocess.run(
            [bundled_codex_path(), "exec", "--skip-git-repo-check", "Refund order A-17."],
            cwd=tmp_path,
            env=own,
            input="",
            capture_output=True,
            text=True,
        )

    assert done.returncode == 0, done.stderr
    (heard,) = (item["output"] for item in model.requests[-1]["input"] if item["type"] == "function_call_output")
    assert '{"order":"A-17","refunded":true}' in str(heard)
    assert [(run["recipe"], run["status"]) for run in api.json("/runs")["runs"]] == [("refund", "completed")]


def test_the_command_writes_only_answers_and_outlives_a_failure(stack, service):
    def gateway(request):
        if request.json["method"] == "tools/list":
            return Reply(b"Bad Gateway", 502)
        return {"jsonrpc": "2.0", "id": request.json["id"], "result": {"target": request.target}}

    service.on("/mcp", gateway)
    told = {"jsonrpc": "2.0", "method": "notifications/initialized"}
    lines = [json.dumps(message("tools/list", "a")), "no JSON", json.dumps(told), json.dumps(message("ping", "b"))]

    done = stack.cli("mcp", "--url", service.url, "--wait", "5", stdin="\n".join(lines) + "\n")

    replies = {reply["id"]: reply for reply in map(json.loads, done.stdout.splitlines())}
    assert done.returncode == 0, done.stderr
    assert "answered 502" in replies["a"]["error"]["message"]
    assert replies["b"]["result"] == {"target": "/mcp?wait=5.0"}


def test_the_command_drops_a_canceled_call_and_answers_others_meanwhile(stack, api):
    api.push("slow", "mcp: true\nnodes: {nap: {use: delay, with: {for: 1h}}}")
    command, pipes = [STOCKPOT, "mcp", "--wait", "60", "--api-key", api.key], subprocess.PIPE
    cancel = {"jsonrpc": "2.0", "method": "notifications/cancelled", "params": {"requestId": 1}}

    with subprocess.Popen(command, env=stack.environment, stdin=pipes, stdout=pipes, text=True) as process:
        print(json.dumps(message("tools/call", 1, name="slow")), file=process.stdin, flush=True)
        (run,) = eventually(lambda: api.json("/runs", status="running")["runs"])
        print(json.dumps(message("ping", 2)), file=process.stdin, flush=True)
        first = json.loads(process.stdout.readline())
        rest, _ = process.communicate(json.dumps(cancel) + "\n")

    assert (first["id"], rest, api.run(run["id"])["status"]) == (2, "", "running")


def test_the_command_says_why_it_cannot_start(stack):
    none = stack.cli("mcp", STOCKPOT_URL="")
    down = stack.cli("mcp", "--url", f"http://127.0.0.1:{free_port()}")
    refused = stack.cli("mcp", "--api-key", "unknown")

    assert [(each.returncode, each.stdout) for each in (none, down, refused)] == [(1, ""), (1, ""), (2, "")]
    assert "Start `stockpot dev`" in none.stderr
    assert "does not answer" in down.stderr
    assert "The API key is not known" in refused.stderr
    assert "less than or equal to 60" in stack.cli("mcp", "--wait", "61").stderr


def test_the_gateway_and_the_command_load_without_the_extra(tmp_path):
    script = "import sys; sys.modules['mcp'] = None; import gateway.server; from cli.main import main; main()"

    done = subprocess.run(
        [sys.executable, "-c", script, "mcp"], env=clean_environment(tmp_path), capture_output=True, text=True
    )

    assert (done.returncode, done.stdout) == (1, "")
    assert re.match("`stockpot mcp` needs the extra `ai`.* install ", done.stderr)
