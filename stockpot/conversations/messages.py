"""The messages of a conversation. They are stored in this form, with a run and under `memory`."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from stockpot.values import Json


class Tool(TypedDict):
    """As a model is told of it."""

    name: str
    description: str
    parameters: dict[str, Json]
    """The JSON Schema of its arguments, which are an object."""


class ToolCall(TypedDict):
    id: str
    name: str
    arguments: Json
    """An object or, if the model wrote anything else, its text."""


class Said(TypedDict):
    role: Literal["system", "user"]
    content: str
    files: NotRequired[list[Json]]


class Answered(TypedDict):
    role: Literal["assistant"]
    content: str
    calls: NotRequired[list[ToolCall]]
    native: NotRequired[Json]
    """What its provider wants to be given back, such as signed thoughts. No other provider is sent it."""


class ToolResult(TypedDict):
    role: Literal["tool"]
    id: str
    name: str
    content: str
    is_error: NotRequired[bool]


Message = Said | Answered | ToolResult
