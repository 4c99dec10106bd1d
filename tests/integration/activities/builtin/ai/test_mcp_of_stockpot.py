"""The client, with a Stockpot as the server."""

import pytest

from tests.support.api import expect


@pytest.mark.parametrize(
    ("tool", "arguments", "warns"), [("asks", {}, True), ("start_run", {"recipe": "asks"}, True), ("gives", {}, False)]
)
def test_a_run_that_has_not_ended_is_warned_of(stack, unique, tool, arguments, warns):
    with stack.api_for(unique) as api:
        api.push("asks", "mcp: true\nnodes: {a: {use: approval, with: {message: Well}}}")
        api.push("gives", "mcp: true\nnodes: {a: {use: set, with: {value: {runId: a, status: paused}}}}")
        expect(200, api.put("/connections/own", json={"type": "bearer", "token": api.key, "baseUrl": f"{api.url}/mcp"}))

        settings = {"connection": "own", "tool": tool, "arguments": arguments}
        run = api.finish({"nodes": {"call": {"use": "mcp", "with": settings}}})
        logs = api.json(f"/runs/{run['id']}/nodes/call")["logs"]
        api.cancel_all()

    assert run["output"]["status"] == "paused"
    assert [run["output"]["runId"] in each["message"] for each in logs if each["level"] == "warning"] == [True] * warns
