"""The tools that an MCP server offers, as a model is told of them."""

from activities.builtin.ai.mcp import mcp
from stockpot import ComponentError, Context
from stockpot.components import component_of
from stockpot.conversations.messages import Tool


async def list_tools(connection: str, ctx: Context) -> list[Tool]:
    """Under the server's own names, in its order."""
    described = component_of(mcp)
    for _, message in described.spec.missing_extras({}) if described else ():
        raise ComponentError(message, code="missing_extra")

    from activities.builtin.ai.mcp_servers.endpoint import Endpoint
    from activities.builtin.ai.mcp_servers.sessions import session_with, tools_of

    async with session_with(await Endpoint.of(ctx, connection)) as client:
        return [
            Tool(name=each.name, description=each.description or each.title or "", parameters=each.input_schema)
            for each in await tools_of(client)
        ]
