"""The tools that a key is offered, and the one way to call them."""

from gateway.mcp import authoring, finding, offered_recipes, running, testing
from gateway.mcp.asker import Asker
from gateway.mcp.tool import Answer, Tool
from stockpot.errors import NotFound, StockpotError, suggest
from stockpot.values import Json, clip

BUILT_IN = {
    tool.name: tool
    for tool in (
        authoring.list_recipes,
        authoring.get_recipe,
        finding.find_components,
        authoring.validate_recipe,
        testing.test_recipe,
        authoring.push_recipe,
        running.start_run,
        running.get_run,
        running.send_command,
    )
}


async def offered(asker: Asker) -> list[Tool]:
    recipes = map(offered_recipes.as_tool, await offered_recipes.all_of(asker))
    return [tool for tool in (*BUILT_IN.values(), *recipes) if asker.who.has(tool.scope)]


async def call(asker: Asker, name: str, arguments: dict[str, Json]) -> Answer:
    """Raises `NotFound` if there is no such tool. Whatever else goes wrong is an answer, for the model to read."""
    try:
        if tool := BUILT_IN.get(name) or await offered_recipes.tool_named(asker, name):
            asker.who.require(tool.scope, f"The tool `{name}`")
            return await tool.call(asker, arguments)
    except StockpotError as error:
        return Answer.refusing(error)
    hint = suggest(name, [each.name for each in await offered(asker)])
    message = f"There is no tool `{clip(name, 100)}`.{hint} A stored recipe is a tool only with `mcp: true`."
    raise NotFound(message, code="tool_not_found")
