"""A timer keeps a run `running`, also beside a wait that the caller should hear of."""

import time

import pytest

from tests.support.mcp_calls import Mcp

RACE = """
nodes:
  first:
    use: race
    nodes:
      review: {use: approval, with: {message: Well}}
      late: {use: delay, with: {for: %s}}
"""


@pytest.mark.parametrize(
    "source", [RACE % "3d", "nodes: {down: {use: call, with: {recipe: race}}}"], ids=["own", "child"]
)
def test_a_long_timer_beside_an_approval_does_not_hold_the_call(api, source):
    api.push("race", RACE % "3d")
    mcp, began = Mcp(api, wait=20), time.monotonic()

    run = mcp.call("start_run", source=source)

    assert time.monotonic() - began < 20
    (wait,) = run["waits"]
    mcp.call("send_command", runId=wait["runId"], type="approve", payload={"nodeId": wait["nodeId"], "approved": True})
    assert mcp.call("get_run", runId=run["runId"], wait=20)["status"] == "completed"


def test_a_timer_that_is_due_within_the_wait_holds_it(mcp):
    assert mcp.call("start_run", source=RACE % "1.2s")["status"] == "completed"


def test_work_beside_them_holds_it(mcp, service):
    url = service.on("/slow", lambda _: time.sleep(1.2) or {})

    run = mcp.call("start_run", source=RACE % "3d" + f"  get: {{use: http, with: {{url: '{url}'}}}}", wait=20)

    assert run["nodes"]["get"]["status"] == "completed"
