import time


def test_a_paused_run_is_awaited_to_its_end(api, mcp):
    api.push("asks", "mcp: true\nnodes: {a: {use: approval, with: {message: Well}}}")
    paused = mcp.call("asks")
    id, began = paused["runId"], time.monotonic()

    held = mcp.call("get_run", runId=id, wait=0.3, until="end")

    assert time.monotonic() - began >= 0.3
    assert (held["status"], len(held["waits"])) == ("paused", 1)
    assert all('`until: "end"`' in each["message"] for each in (paused, held))

    mcp.call("send_command", runId=id, type="approve", payload={"nodeId": "a", "approved": True})
    ended = mcp.call("get_run", runId=id, until="end")

    assert (ended["status"], "message" in ended) == ("completed", False)
