"""What comes of a call that a model asks for: the part that makes it, or a refusal for the model to read."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from stockpot.engine.node import Node
from stockpot.errors import BadValue, StockpotError, suggest
from stockpot.language import paths
from stockpot.language.plan import Conversation, Plan, PlannedTool
from stockpot.values import Json, clip, limits, preview
from stockpot.values.schemas import mismatches


class Part(NamedTuple):
    id: str
    data: Json


def is_answer(reply: Json) -> bool:
    return not (reply.get("calls") or reply.get("complaint"))


def check_fixed_inputs(plan: Plan, conversation: Conversation) -> None:
    """Or the model would be asked for the input that was meant, and be blamed for every call."""
    for index, (id, tool) in enumerate(conversation.tools.items()):
        program = plan.programs.get(conversation.node(id).settings["recipe"]) if tool.kind == "recipe" else None
        if program and program.inputs is not None and (strays := sorted(tool.fixed.keys() - program.inputs.keys())):
            message = f"with.tools.{index}.with: `{program.name}` has no input `{strays[0]}`."
            raise BadValue(message + suggest(strays[0], program.inputs), code="invalid_settings")


def part_for(node: Node, tools: Mapping[str, PlannedTool], served: list[Json], call: Json) -> Part:
    """`served` are the tools that the first round found on the MCP servers."""
    name, arguments = call["name"], call["arguments"]
    own = {tool.name: id for id, tool in tools.items() if tool.kind != "mcp"}
    remote = {each["name"]: each for each in served if each["part"] in tools}
    if name not in own and name not in remote:
        return _refusal("unknown_tool", f"There is no tool `{clip(name, 100)}`.{suggest(name[:100], [*own, *remote])}")
    if not isinstance(arguments, dict):
        return _refusal("invalid_arguments", f"The arguments are {preview(arguments)}, but should be a JSON object.")
    if name not in own:
        found = remote[name]
        given = {"tool": found["tool"], "arguments": arguments}
        schema = found["parameters"] if found["is_checkable"] else {}
        return _misfit(node, schema, arguments) or Part(found["part"], given)
    tool = tools[own[name]]
    if tool.kind == "operation":
        return _for_operation(node, own[name], tool, arguments)
    if fixed := arguments.keys() & tool.fixed.keys():
        return _refusal("invalid_arguments", f"`{name}` takes no argument `{min(fixed)}`. Leave it out.")
    return Part(own[name], arguments | node.render(tool.fixed))


def _for_operation(node: Node, id: str, tool: PlannedTool, arguments: dict[str, Json]) -> Part:
    if strays := sorted(arguments.keys() - tool.settings.keys()):
        hint = suggest(strays[0][:100], tool.settings)
        return _refusal("invalid_arguments", f"`{tool.name}` takes no argument `{clip(strays[0], 100)}`.{hint}")
    given = {name: value for name, value in arguments.items() if value is not None}
    return _misfit(node, tool.parameters, given) or Part(
        id, {tool.settings[name]: each for name, each in given.items()}
    )


def _misfit(node: Node, schema: Json, arguments: Json) -> Part | None:
    node.turn.work += limits.SCHEMA_STEPS // 10
    with suppress(StockpotError):  # the schema is a stranger's, and the tool is the last judge
        if problems := mismatches(schema, arguments, ("arguments",)):
            return _refusal("invalid_arguments", " ".join(each.message for each in problems[:5]))
    return None


def _refusal(code: str, message: str) -> Part:
    return Part(paths.REFUSED, {"code": code, "message": message})
