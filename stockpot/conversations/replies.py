"""The output of a conversation's call of its model, from which the engine and the later calls go on."""

from typing import NotRequired

from typing_extensions import TypedDict

from stockpot.conversations.messages import Tool, ToolCall
from stockpot.values import Json


class ServedTool(Tool):
    """Of an MCP server."""

    part: str
    """The id of the node that calls it."""
    tool: str
    """Its name on the server."""
    is_checkable: bool
    """Whether the engine can hold arguments against its schema."""


class RoundReply(TypedDict):
    """With neither `calls` nor a `complaint`, it is the answer."""

    text: str
    usage: Json
    stop_reason: str | None
    calls: NotRequired[list[ToolCall]]
    native: NotRequired[Json]
    value: NotRequired[Json]
    complaint: NotRequired[str]
    """What the model is told of a reply that does not fit the `schema`."""
    served: NotRequired[list[ServedTool]]
    """Only the first has this, and `recalled`."""
    recalled: NotRequired[float]
    """The time as of which `memory` is read, so that another run's exchange does not appear half way through."""
