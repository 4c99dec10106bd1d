import json


def test_a_traceback_comes_only_with_a_node(mcp):
    source = "nodes: {a: {use: echo, undo: {use: refuses}}, b: {use: refuses, after: a}}"

    started = mcp.error("start_run", source=source)
    read = mcp.call("get_run", runId=started["runId"])
    close = mcp.call("get_run", runId=started["runId"], nodeId="b")

    assert '"stack"' not in json.dumps([started, read])
    assert "stack" in close["error"] and "stack" in close["node"]["error"]
