"""The MCP server under the conformance suite and the inspector: `python -m tests.partners.mcp_server NPM_PREFIX`."""

import json
import re
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from gateway.mcp.manual import REFERENCE
from tests.manual.pages import page, spans
from tests.support.api import keyless
from tests.support.deployment import STOCKPOT, Deployment
from tests.support.service import Reply, Service

MANUAL = page("mcp")
ADDRESS = {"type": "object", "properties": {"street": {"type": "string"}, "city": {"type": "string"}}}
SAYS = {"a": {"use": "set", "with": {"value": "A simple text."}}}
RECIPES = {
    "test_simple_text": {"nodes": SAYS},
    "test_error_handling": {"nodes": {"a": {"use": "fail", "with": {"message": "This always fails."}}}},
    "json_schema_2020_12_tool": {
        "inputs": {"name": {"type": "string"}, "address": {"$ref": "#/$defs/address", "$defs": {"address": ADDRESS}}},
        "nodes": SAYS,
    },
}


class Programs:
    def __init__(self, prefix, stack):
        self._prefix, self._stack = prefix, stack

    def _run(self, script, *arguments):
        """With a home of its own, since the inspector keeps state there."""
        script, folder = self._prefix / "node_modules/@modelcontextprotocol" / script, self._stack.folder
        place = {"cwd": folder, "env": {"HOME": str(folder), "PATH": f"{self._prefix}/bin"}}
        command = [self._prefix / "bin/node", script, *arguments]
        return subprocess.run(command, **place, input="", capture_output=True, text=True, timeout=180)

    def scenarios(self):
        listed = self._run("conformance/dist/index.js", "list").stdout.partition("Client scenarios")[0]
        return re.findall(r"^  - (\S+)", listed, re.MULTILINE)

    def objections(self, url, scenario):
        results = self._stack.folder / "results" / scenario
        done = self._run("conformance/dist/index.js", "server", "--url", url, "--scenario", scenario, "-o", results)
        checks = [check for file in results.rglob("checks.json") for check in json.loads(file.read_text())]
        found = [each.get("errorMessage", each["id"]) for each in checks if each["status"] not in ("SUCCESS", "INFO")]
        return found if checks else [done.stdout + done.stderr]

    def inspect(self, target, method, *more):
        arguments = ("--cli", *target, "--format", "json", "--method", method, *more)
        done = self._run("inspector/clients/launcher/build/index.js", *arguments)
        assert done.stdout, done.stderr
        return json.loads(done.stdout)["result"]


def with_the_key(stack):
    """The suite can send no key, and reads a resource of its own naming. `Host` and `Origin` pass unchanged."""

    def forward(request):
        headers = {name: text for name, text in request.headers.items() if name != "content-length"}
        headers["authorization"] = f"Bearer {stack.api.key}"
        content = request.body.replace(b"test://static-text", REFERENCE.encode())
        reply = keyless.request(request.method, f"{stack.url}/mcp", content=content, headers=headers)
        return Reply(reply.content, reply.status_code, {"content-type": reply.headers.get("content-type", "")})

    return forward


def conformance(programs, stack):
    results = {name: result for names, result in MANUAL.table("Scenarios") for name in spans(names)}
    yield "the manual has every scenario", set(results) == set(programs.scenarios())
    for name, recipe in RECIPES.items():
        stack.api.push(name, recipe | {"mcp": True})
    with closing(Service()) as proxy:
        url = proxy.on("/mcp", with_the_key(stack))
        for scenario in (name for name, result in results.items() if result == "pass"):
            found = programs.objections(url, scenario)
            yield "; ".join([f"conformance: {scenario}", *found]), not found


def inspector(programs, stack):
    stack.api.push("refund", MANUAL.block("yaml", "name: refund"))
    targets = {
        "HTTP": (f"{stack.url}/mcp", "--transport", "http", "--header", f"Authorization: Bearer {stack.api.key}"),
        "stdio": (STOCKPOT, "mcp", "-e", f"STOCKPOT_URL={stack.url}", "-e", f"STOCKPOT_API_KEY={stack.api.key}"),
    }
    for transport, target in targets.items():
        for era in ("legacy", "modern"):
            for what, holds in inspected(programs, (*target, "--protocol-era", era)):
                yield f"inspector, {transport}, {era}: {what}", holds


def inspected(programs, target):
    def call(tool, **arguments):
        result = programs.inspect(target, "tools/call", "--tool-name", tool, "--tool-args-json", json.dumps(arguments))
        return result["structuredContent"]

    tools = {tool["name"] for tool in programs.inspect(target, "tools/list")["tools"]}
    yield "the tools", {"refund", "push_recipe"} <= tools
    (reference,) = programs.inspect(target, "resources/read", "--uri", REFERENCE)["contents"]
    yield "the reference", page("expressions").text in reference["text"]
    yield "a call", call("refund", order="7", amount=30) == {"order": "7", "refunded": True}
    id = call("refund", order="8", amount=300)["runId"]
    call("send_command", runId=id, type="approve", payload={"nodeId": "review", "approved": False})
    yield "an approval", call("get_run", runId=id, wait=30)["output"] == {"order": "8", "refunded": False}


def main(prefix):
    verdicts = []
    with tempfile.TemporaryDirectory() as folder, Deployment(Path(folder)) as stack:
        for trial in (conformance, inspector):
            for what, holds in trial(Programs(prefix, stack), stack):
                print("ok    " if holds else "FAILED", what, flush=True)
                verdicts.append(holds)
    print(f"{sum(verdicts)} of {len(verdicts)} pass")
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1]).resolve()))
