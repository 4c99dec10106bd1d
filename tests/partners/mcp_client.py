"""Tries `mcp` on the official sample server and conformance suite: python -m tests.partners.mcp_client NPM_PREFIX"""

import asyncio
import os
import shlex
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from activities.builtin.ai.mcp import mcp
from activities.builtin.ai.mcp_servers.endpoint import Endpoint
from activities.builtin.ai.mcp_servers.sessions import session_with, tools_of
from stockpot.egress.client import Egress, Policy
from tests.support.api import expect
from tests.support.deployment import Deployment, free_port
from tests.support.openapi import Caller
from tests.support.waiting import eventually

PACKAGES = "node_modules/@modelcontextprotocol"
# The others ask a person for input, or have the client find an OAuth server by itself.
SCENARIOS = {
    "initialize": None,
    "tools_call": ("add_numbers", {"a": 2, "b": 3}),
    "sse-retry": ("test_reconnection", {}),
}


@contextmanager
def sample_server(prefix, log):
    port = free_port()
    command = [prefix / "bin/node", prefix / PACKAGES / "server-everything/dist/index.js", "streamableHttp"]
    with log.open("w") as output:
        # In a group of its own, since `node` is only a script that starts the real one.
        process = subprocess.Popen(command, env={"PORT": str(port)}, stdout=output, stderr=output, process_group=0)
    try:
        eventually(lambda: process.poll() is not None or "listening" in log.read_text())
        assert process.poll() is None, log.read_text()
        yield f"http://127.0.0.1:{port}"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def checks_on_sample_server(api, origin, log):
    """Each as a run."""
    expect(200, api.put("/connections/sample", json={"type": "bearer", "token": "unused", "baseUrl": f"{origin}/mcp"}))

    def run(tool, arguments=None, url="", **node):
        settings = {"connection": "sample", "url": url, "tool": tool, "arguments": arguments}
        return api.finish({"nodes": {"call": {"use": "mcp", "with": settings, **node}}})

    def output(*call):
        ended = run(*call)
        assert ended["status"] == "completed", ended["error"]
        return ended["output"]

    def code(*call, **more):
        return (run(*call, **more)["error"] or {}).get("code")

    def content(file):
        return api.get(f"/files/{file['id']}").content

    yield "text", output("echo", {"message": "søup 🍲"}) == "Echo: søup 🍲"
    yield "a structured result", "temperature" in output("get-structured-content", {"location": "Chicago"})
    yield "an image", content(output("get-tiny-image")["files"][0]).startswith(b"\x89PNG")
    (blob,) = output("get-resource-reference", {"resourceType": "Blob", "resourceId": 2})["files"]
    yield "a blob", b"Resource 2" in content(blob)
    yield "links", "demo://resource" in output("get-resource-links", {"count": 2})
    yield "a slow tool", "completed" in output("trigger-long-running-operation", {"duration": 2, "steps": 2})
    yield "a timeout", code("trigger-long-running-operation", {"duration": 60}, timeout="2s", retry=0) == "timeout"
    yield "wrong arguments", code("get-sum", {"a": "one"}) == "tool_error"
    yield "an unknown tool", code("get-sun") == "unknown_tool"
    yield "a wrong path", code("echo", url=f"{origin}/other") == "not_mcp_server"
    yield "the list of tools", {"echo", "get-sum"} <= set(asyncio.run(act(f"{origin}/mcp", None)))
    said = log.read_text()
    yield "every session is closed", said.count("Session initialized") == said.count("session termination request") > 0


async def act(url, call):
    async with Egress(Policy.parse("127.0.0.1,localhost")) as egress:
        ctx = Caller(egress.sender)
        if call:
            return await mcp(*call, url, ctx=ctx)
        async with session_with(await Endpoint.of(ctx, None, url)) as client:
            return [each.name for each in await tools_of(client)]


def conformance(prefix):
    for scenario in SCENARIOS:
        client = shlex.join([sys.executable, "-m", "tests.partners.mcp_client", "--scenario", scenario])
        suite = [prefix / "bin/node", prefix / PACKAGES / "conformance/dist/index.js", "client"]
        done = subprocess.run([*suite, "--command", client, "--scenario", scenario], capture_output=True, text=True)
        if done.returncode:
            print(done.stdout, done.stderr)
        yield f"conformance: {scenario}", done.returncode == 0


def report(checks):
    results = []
    for name, has_passed in checks:
        print("ok    " if has_passed else "FAILED", name, flush=True)
        results.append(has_passed)
    return all(results)


def main(prefix):
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "sample.log"
        with sample_server(prefix, log) as origin, Deployment(Path(folder)) as stack:
            has_passed = report(checks_on_sample_server(stack.api, origin, log))
    return report(conformance(prefix)) and has_passed


if __name__ == "__main__":
    if sys.argv[1] == "--scenario":  # the suite starts this, and adds the URL of its server
        print(asyncio.run(act(sys.argv[3], SCENARIOS[sys.argv[2]])))
    else:
        sys.exit(not main(Path(sys.argv[1]).resolve()))
