"""The names of the MCP server's own tools, which a recipe with `mcp: true` cannot have."""

from stockpot.language.report import Report

BUILT_IN_TOOLS = (
    "find_components",
    "get_recipe",
    "get_run",
    "list_recipes",
    "push_recipe",
    "send_command",
    "start_run",
    "test_recipe",
    "validate_recipe",
)


def check_tool_name(report: Report, name: str) -> None:
    if name in BUILT_IN_TOOLS:
        message = f"`mcp: true` makes the recipe a tool named `{name}`, and the MCP server has its own of that name."
        report.error(("mcp",), f"{message} Rename the recipe.")
