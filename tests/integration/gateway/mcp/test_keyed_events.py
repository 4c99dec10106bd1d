WAITS = "nodes: {a: {use: wait, with: {event: paid, key: 7}}}"


def test_an_event_with_a_key_answers_its_wait(mcp):
    id = mcp.call("start_run", source=WAITS)["runId"]
    command = {"runId": id, "type": "event", "payload": {"name": "paid", "key": 7, "payload": 30}}

    unkeyed = mcp.call("send_command", runId=id, type="event", payload={"name": "paid", "key": None})
    sent, again = (mcp.call("send_command", **command, idempotencyKey="k") for _ in range(2))

    assert 'has the `key` "7"' in unkeyed["message"]
    assert (sent["status"], sent["runIds"], again["status"]) == ("delivered", [id], "duplicate")
    assert mcp.call("get_run", runId=id, wait=60)["output"] == 30


def test_what_is_refused(mcp, scoped):
    id = mcp.call("start_run", source=WAITS)["runId"]
    command = {"runId": id, "type": "event", "payload": {"name": "paid", "key": "7"}}

    assert "needs" in scoped("read").error("send_command", **command)["message"]
    assert mcp.error("send_command", **command | {"runId": "none"})["code"] == "run_not_found"
    assert "payload needs the key `name`" in mcp.error("send_command", **command | {"payload": {"key": "7"}})["message"]
    assert mcp.call("get_run", runId=id)["status"] == "paused"
