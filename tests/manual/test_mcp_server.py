"""mcp.md has the server's tools, arguments and limits."""

from cli import mcp_relay
from gateway.mcp import asker, finding, manual, offered_recipes, outcomes, stored_files, testing, toolbox
from tests.manual.pages import page, spans, value

MCP = page("mcp")


def test_each_tool_is_listed_with_its_scope_and_arguments():
    listed = {spans(name)[0]: (*spans(scope), set(spans(keys))) for name, scope, keys, _ in MCP.table("Tool")}

    assert listed == {name: (tool.scope, set(tool.schema["properties"])) for name, tool in toolbox.BUILT_IN.items()}


def test_the_figures():
    figures = {
        "waits up to %s. `/mcp": [asker.DEFAULT_WAIT],
        "another time, up to %s. A client": [asker.LONGEST_WAIT],
        "(api.md#runs), up to %s. They": [outcomes.MOST_WAITS],
        "The first %s have their settings, as far as %s characters": [finding.MOST_DETAILED, finding.DETAIL_CHARS],
        "All cases have %s and %s, besides": [testing.SECONDS, testing.MEMORY],
        "A gateway runs %s calls": [testing.POOL.size],
        "list has up to %s recipes": [offered_recipes.MOST_LISTED],
        "for up to %s, under a key": [mcp_relay.SECONDS_TO_REPEAT],
        "A file over %s needs": [stored_files.MOST_BYTES],
    }
    said = {sentence: MCP.says(sentence) for sentence in figures}

    assert {key: [*map(value, [each] if isinstance(each, str) else each)] for key, each in said.items()} == figures


def test_the_resources_are_these_pages():
    reference = manual.page_at("stockpot://reference").text

    assert all(page(name).text in reference for name in ("recipes", "expressions", "components", "testing"))
    assert manual.page_at("stockpot://docs/waiting.md#events").text == page("waiting").text
