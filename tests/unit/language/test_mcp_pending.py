"""An MCP server has no callback URL, so what its tool gives is data."""

import pytest

from stockpot.language.compiler import compile_recipe
from tests.support.recipes import CATALOGUE, pending, start

CALL = {"use": "mcp", "with": {"tool": "a", "url": "https://example.com/mcp"}}


@pytest.mark.parametrize(("written", "status"), [({}, "completed"), ({"pending": {"timeout": "1h"}}, "paused")])
def test_a_result_pauses_only_a_node_that_writes_pending(written, status):
    run = start({"nodes": {"a": CALL | written}})

    run.finish("a", pending("job-7"))

    assert run.statuses == {"a": status}


def test_a_users_own_mcp_keeps_its_pending():
    program = compile_recipe("nodes: {a: {use: mcp}}", {"mcp": CATALOGUE["work"]}).program

    assert program.graph.nodes["a"].activity.pending
