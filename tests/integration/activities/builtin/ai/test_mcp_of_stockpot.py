"""The client, with a Stockpot as the server."""

import pytest

from tests.manual.pages import page
from tests.support.api import expect
from tests.support.waiting import eventually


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


def test_the_manuals_way_to_wait_for_a_run(stack, unique):
    with stack.api_for(unique) as api:
        api.push("refund", page("mcp").block("yaml", "name: refund"))
        api.push("asks", page("mcp-client").block("yaml", "tool: start_run"))
        expect(
            200, api.put("/connections/shop", json={"type": "bearer", "token": api.key, "baseUrl": f"{api.url}/mcp"})
        )

        id = api.start("asks")
        api.until(id, lambda run: run["nodes"]["end"]["status"] == "running")
        (wait,) = eventually(lambda: api.json("/waits")["waits"])
        api.command(wait["runId"], "approve", nodeId="review", approved=True)

        assert api.ended(id)["output"] == {"status": "completed", "result": {"order": "A-17", "refunded": True}}
