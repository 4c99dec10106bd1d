"""A call that is repeated under one `Idempotency-Key` starts one run."""

import pytest

from tests.support.api import expect
from tests.support.mcp_calls import message

READS = "mcp: true\ninputs: {n: {type: integer}, file: {type: file}}\nnodes: {a: {use: set, with: {value: 1}}}"
INPUT = {"n": 1, "file": {"name": "a.txt", "content": "a"}}


@pytest.mark.parametrize("tool", ["reads", "start_run"])
def test_the_header_counts_with_the_tool_and_its_arguments(api, mcp, tool):
    def run_of(input, key="k", recipe="reads", **more):
        name, arguments = (tool, {"recipe": recipe, "input": input, **more}) if tool == "start_run" else (recipe, input)
        reply = mcp.post(message("tools/call", name=name, arguments=arguments), key and {"Idempotency-Key": key})
        return expect(200, reply)["result"]["_meta"]["stockpot/runId"]

    api.push("reads", READS)
    api.push("twin", READS)

    first, again = run_of(INPUT), run_of(dict(reversed(INPUT.items())), wait=0)
    other_file = INPUT | {"file": {"name": "a.txt", "content": "b"}}
    others = [run_of(other_file), run_of(INPUT, "l"), run_of(INPUT, recipe="twin"), run_of(INPUT, None)]

    assert first == again
    assert len({first, *others}) == len(api.json("/runs")["runs"]) == 5


def test_the_argument_wins_over_the_header(api, mcp):
    arguments = {"source": "nodes: {a: {use: set, with: {value: 1}}}", "idempotencyKey": "own"}

    for key in "kl":
        mcp.post(message("tools/call", name="start_run", arguments=arguments), {"Idempotency-Key": key})

    assert len(api.json("/runs")["runs"]) == 1
