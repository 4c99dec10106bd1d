"""The tools of a conversation's MCP servers. They are listed once, and stay the same to its end."""

from activities.builtin.ai.mcp_servers.listing import list_tools
from stockpot import ComponentError, Context
from stockpot.conversations.messages import Tool
from stockpot.conversations.past import Past
from stockpot.conversations.replies import ServedTool
from stockpot.errors import suggest
from stockpot.language.plan import PlannedTool
from stockpot.language.tools import as_tool_name, free_name
from stockpot.values.schemas import schema_flaw


async def served_tools(past: Past, ctx: Context) -> list[ServedTool]:
    """A name that is taken gets that of its connection before it."""
    served: list[ServedTool] = []
    taken = {tool["name"] for tool in past.tools}
    for part, server in past.servers.items():
        for tool in _chosen(server, await list_tools(server.name, ctx)):
            name = as_tool_name(tool["name"])
            name = free_name(as_tool_name(f"{server.name}_{name}"), taken) if name in taken else name
            taken.add(name)
            is_checkable = schema_flaw(tool["parameters"]) is None
            served.append({**tool, "name": name, "part": part, "tool": tool["name"], "is_checkable": is_checkable})
    return served


def _chosen(server: PlannedTool, listed: list[Tool]) -> list[Tool]:
    by_name = {tool["name"]: tool for tool in listed}
    for name in server.names or ():
        if name not in by_name:
            message = f"with.tools: the MCP server of `{server.name}` has no tool `{name}`.{suggest(name, by_name)}"
            raise ComponentError(message, code="unknown_tool")
    return [by_name[name] for name in dict.fromkeys(server.names or by_name)]
