"""Plays the model of a conversation from a case's mocks."""

from pydantic import TypeAdapter, ValidationError

from stockpot.conversations.past import Past
from stockpot.conversations.replies import RoundReply, ServedTool
from stockpot.errors import BadValue
from stockpot.language.tools import as_tool_name
from stockpot.testing.cases import Mock
from stockpot.values import Json, preview

_REPLY = TypeAdapter(RoundReply)


def results_in(past: Past) -> list[Json]:
    """What the model is told of the calls of the round before."""
    count = len(past.replies[-1].get("calls", ())) if past.replies else 0
    return [message["content"] for message in past.messages[len(past.messages) - count :]]


def scripted_reply(address: str, mock: Mock, past: Past) -> RoundReply:
    given = {"text": mock.output} if isinstance(mock.output, str) else mock.output or {}
    try:
        reply = _REPLY.validate_python({"text": "", "usage": None, "stop_reason": None, **given})
    except (ValidationError, TypeError):
        message = f"The mock of `{address}` has the `output` {preview(mock.output)}. Write `{{text: …}}`, or `calls`."
        raise BadValue(message) from None
    if mock.calls:
        ids = (f"call-{len(past.messages)}-{index}" for index in range(len(mock.calls)))
        reply["calls"] = [
            {"id": id, "name": call.tool, "arguments": call.arguments} for id, call in zip(ids, mock.calls, strict=True)
        ]
        reply["served"] = _served(past, [call.tool for call in mock.calls])
    return reply


def _served(past: Past, called: list[str]) -> list[ServedTool]:
    """No server is asked. One without `names` is taken to have whatever is called and is nobody else's."""
    own = {tool["name"] for tool in past.tools}
    parts = {name: id for id, server in reversed(past.servers.items()) for name in server.names or ()}
    open_one = next((id for id, server in past.servers.items() if server.names is None), None)
    known = own.union(map(as_tool_name, parts))
    parts |= {name: open_one for name in called if open_one and name not in known}
    return [
        {
            "name": as_tool_name(name),
            "description": "",
            "parameters": {},
            "part": id,
            "tool": name,
            "is_checkable": False,
        }
        for name, id in parts.items()
    ]
