import json

import pytest

from activities.builtin.ai.mcp import mcp
from activities.builtin.ai.mcp_servers import sessions
from activities.builtin.ai.mcp_servers.listing import list_tools
from stockpot import ComponentError
from stockpot.components import component_of
from stockpot.egress.client import Egress, Policy
from stockpot.egress.targets import Target
from stockpot.errors import LimitExceeded, StockpotError
from stockpot.language.compiler import compile_recipe
from stockpot.loading.components import load_components
from tests.support.mcp_server import McpServer
from tests.support.openapi import Caller
from tests.support.recipes import CATALOGUE


@pytest.fixture(scope="module")
def server():
    with McpServer(page_size=2) as server:
        yield server


class Connected(Caller):
    """Its one connection has no credential."""

    def __init__(self, sender, url):
        super().__init__(sender)
        self.send, self.target_of = sender.send, lambda _: Target.parse(url)

    async def _connected(self, name):
        return self


@pytest.fixture
async def ctx(server):
    async with Egress(Policy.parse("127.0.0.1")) as egress:
        yield Connected(egress.sender, server.url)


async def test_tools_are_listed_from_every_page(ctx):
    tools = await list_tools("shop", ctx)

    assert [each["name"] for each in tools] == ["add", "echo", "refuse"]
    assert tools[1] == {
        "name": "echo",
        "description": "Gives its text back.",
        "parameters": {"type": "object", "properties": {"text": {"type": "string"}}, "required": ["text"]},
    }


async def test_a_list_cannot_go_on_for_ever(ctx, monkeypatch):
    monkeypatch.setattr(sessions, "MOST_PAGES", 1)

    with pytest.raises(LimitExceeded, match="past the limit of 1 pages"):
        await list_tools("shop", ctx)


async def test_listing_says_how_to_get_the_extra(ctx, monkeypatch):
    monkeypatch.setattr(component_of(mcp).spec, "missing", {"ai": "pip install it"})

    with pytest.raises(ComponentError, match=r"needs the extra `ai`.* Run: pip install it"):
        await list_tools("shop", ctx)


async def test_the_egress_policy_holds(server):
    async with Egress(Policy.parse("")) as egress:
        with pytest.raises(StockpotError) as refusal:
            await mcp("echo", {"text": "hi"}, server.url, ctx=Caller(egress.sender))

    assert (refusal.value.code, server.calls) == ("egress_denied", [])


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({}, "It names no server."),
        ({"url": "/mcp"}, '"/mcp" is not an http:// or https:// URL.'),
        ({"url": "npx some-server"}, "started by a command"),
        ({"url": "/mcp", "connection": "shop"}, None),
        ({"connection": "{{ input.name }}"}, None),
        ({"url": "{{ input.url }}"}, None),
    ],
)
def test_validate_wants_a_server(settings, warning):
    recipe = {"nodes": {"it": {"use": "mcp", "with": {"tool": "add", **settings}}}}
    found = [each.message for each in compile_recipe(json.dumps(recipe), CATALOGUE).warnings]

    assert [warning in each for each in found] == [True] * bool(warning)


@pytest.mark.parametrize("name", ["mcp", "embed"])
def test_a_users_own_component_of_the_name_wins(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text(f"import stockpot\n@stockpot.component\ndef {name}(mine: str): return mine")
    (found,) = (each.spec for each in load_components([str(tmp_path / "mine.py")]) if each.spec.name == name)

    assert list(found.settings["properties"]) == ["mine"]
