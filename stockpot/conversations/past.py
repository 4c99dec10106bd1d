"""A conversation up to one call of its model, read from the plan and from the records of its parts."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from stockpot.conversations.messages import Answered, Message, Tool, ToolCall, ToolResult
from stockpot.conversations.replies import RoundReply
from stockpot.engine.step import NodeRecord
from stockpot.language import paths
from stockpot.language.plan import Conversation, Plan, PlannedTool
from stockpot.language.tools import recipe_arguments
from stockpot.secrets.sealing import masked
from stockpot.values import Json, as_read, dumps


@dataclass(frozen=True)
class Past:
    settings: dict[str, Json]
    """Those that do not go with each call."""
    tools: list[Tool]
    """Without those of MCP servers."""
    servers: dict[str, PlannedTool]
    replies: list[RoundReply]
    messages: list[Message]
    """What has been said since the question."""
    is_parsed: bool


def owner_of(path: str) -> tuple[str, int]:
    """The conversation of a part, and the part's number."""
    owner, index = paths.owner_of(paths.split(path)[0])
    return owner, index or 0


def past_of(plan: Plan, path: str, settings: Mapping[str, Json], records: Iterable[NodeRecord]) -> Past:
    """For the call at `path`. The model is shown no sealed secret."""
    owner, index = owner_of(path)
    node = plan.trail(owner)[-1]
    conversation = node.conversation or Conversation(parts={})
    activity = conversation.node(paths.MODEL).activity
    parts = in_order(owner, records)[:index]
    return Past(
        settings=masked({key: settings[key] for key in (activity.stored if activity else ())}),
        tools=[_offered(plan, conversation, id) for id, tool in conversation.tools.items() if tool.kind != "mcp"],
        servers={id: tool for id, tool in conversation.tools.items() if tool.kind == "mcp"},
        replies=[as_read(part.output) for part in parts if is_of_the_model(part)],
        messages=masked(list(_messages(parts))),
        is_parsed=node.parse is not None,
    )


def in_order(owner: str, records: Iterable[NodeRecord]) -> list[NodeRecord]:
    parts = {paths.index_in(owner, each.path): each for each in records if each.path.startswith(f"{owner}[")}
    return [parts[index] for index in sorted(parts)]


def is_of_the_model(part: NodeRecord) -> bool:
    return paths.split(part.path)[1] == paths.MODEL


def _offered(plan: Plan, conversation: Conversation, id: str) -> Tool:
    tool = conversation.tools[id]
    if tool.kind == "operation":
        return {"name": tool.name, "description": tool.description or "", "parameters": tool.parameters}
    program = plan.programs[conversation.node(id).settings["recipe"]]
    description = tool.description or program.description
    return {"name": tool.name, "description": description, "parameters": recipe_arguments(program, tool.fixed)}


def _messages(parts: list[NodeRecord]) -> Iterator[Message]:
    calls: Iterator[ToolCall] = iter(())
    for part in parts:
        if not is_of_the_model(part):
            yield _result(next(calls), part)
            continue
        reply: RoundReply = as_read(part.output)
        yield as_message(reply)
        calls = iter(reply.get("calls", ()))
        if "complaint" in reply:
            yield {"role": "user", "content": reply["complaint"]}


def as_message(reply: RoundReply) -> Answered:
    message: Answered = {"role": "assistant", "content": reply["text"]}
    if "calls" in reply:
        message["calls"] = reply["calls"]
    if "native" in reply:
        message["native"] = reply["native"]
    return message


def _result(call: ToolCall, part: NodeRecord) -> ToolResult:
    output = "{code}: {message}".format_map(error_of(part)) if part.error else as_read(part.output)
    content = output if isinstance(output, str) and output.strip() else dumps(output)  # providers refuse an empty one
    result: ToolResult = {"role": "tool", "id": call["id"], "name": call["name"], "content": content}
    if part.error:
        result["is_error"] = True
    return result


def error_of(part: NodeRecord) -> dict[str, Json]:
    """Of a recipe its own error, and not the news that a child run has failed."""
    error = part.error.as_data() if part.error else {}
    if error.get("code") == "child_failed" and isinstance(own := error.get("details"), dict) and "message" in own:
        error = own
    return {key: error.get(key) for key in ("code", "message")}
