"""Between our messages and the library's."""

import re
import secrets
from collections.abc import Iterator, Mapping, Sequence

from pydantic_ai.messages import (
    BinaryContent,
    ModelMessage,
    ModelRequest,
    ModelRequestPart,
    ModelResponse,
    ModelResponsePart,
    SystemPromptPart,
    TextPart,
    ThinkingPart,
    ToolCallPart,
    ToolReturnPart,
    UserPromptPart,
)

from activities.builtin.ai.models.attachments import Attachment
from activities.builtin.ai.models.watching import INVALID_ARGUMENTS
from stockpot.conversations.messages import Answered, Message, Said, ToolCall, ToolResult
from stockpot.errors import StockpotError
from stockpot.values import Json, as_text, loads

_SIGNATURES = ("thought_signature", "extra_content")
_NOTHING_SAID = "…"
_NOT_IN_A_NAME = re.compile(r"[^\w-]", re.ASCII)


def for_library(messages: Sequence[Message], provider: str, files: Mapping[str, Attachment]) -> list[ModelMessage]:
    made: list[ModelMessage] = []
    for message in messages:
        if message["role"] == "assistant":
            parts = list(_answer_parts(message, provider)) or [TextPart(_NOTHING_SAID)]
            made.append(ModelResponse(parts, provider_name=provider))
        elif made and isinstance(made[-1], ModelRequest):
            made[-1].parts = [*made[-1].parts, _request_part(message, files)]
        else:
            made.append(ModelRequest([_request_part(message, files)]))
    return made


def _request_part(message: Said | ToolResult, files: Mapping[str, Attachment]) -> ModelRequestPart:
    if message["role"] == "tool":
        part = ToolReturnPart(_name(message["name"]), message["content"], message["id"])
        part.outcome = "failed" if message.get("is_error") else "success"
        return part
    if message["role"] == "system":
        return SystemPromptPart(message["content"])
    if not (attached := [files[each["id"]] for each in message.get("files", ())]):
        return UserPromptPart(message["content"])
    shown = [BinaryContent(each.content, media_type=each.media_type) for each in attached]
    return UserPromptPart([*shown, message["content"]] if message["content"] else shown)


def _name(name: str) -> str:
    """A model can make up a name that its provider would not take back."""
    return _NOT_IN_A_NAME.sub("_", name)[:64] or "_"


def _answer_parts(message: Answered, provider: str) -> Iterator[ModelResponsePart]:
    native = message.get("native") or {}
    native = native if native.get("provider") == provider else {}
    signatures, thoughts = native.get("signatures", {}), native.get("thoughts", [])
    text = message["content"] if message["content"].strip() else ""  # Anthropic refuses blank text, even its own
    parts: list[TextPart | ToolCallPart] = [TextPart(text)] if text else []
    parts += [ToolCallPart(_name(each["name"]), each["arguments"], each["id"]) for each in message.get("calls", ())]
    for place, part in enumerate(parts):
        for each in (each for each in thoughts if min(each["before"], len(parts) - 1) == place):
            yield ThinkingPart(each["text"], id=each.get("id"), signature=each.get("signature"), provider_name=provider)
        if signature := signatures.get(str(place)):
            part.provider_name, part.provider_details = provider, signature
        yield part


def from_library(response: ModelResponse, provider: str, earlier: Sequence[Message]) -> Answered:
    """In `native`, a place counts through the text, if there is any, and then the calls."""
    text = "".join(part.content for part in response.parts if isinstance(part, TextPart))
    text = "" if response.tool_calls and not text.strip() else text
    taken = {call["id"] for each in earlier if each["role"] == "assistant" for call in each.get("calls", ())}
    calls: list[ToolCall] = []
    thoughts, signatures, place = [], {}, 0
    for part in response.parts:
        signature = {key: each for key, each in (part.provider_details or {}).items() if key in _SIGNATURES}
        if isinstance(part, ThinkingPart):
            # Some servers of OpenAI's API want their unsigned reasoning back, but only along with its calls.
            if part.signature or (provider == "openai" and response.tool_calls):
                thought = {"before": place, "text": part.content, "id": part.id, "signature": part.signature}
                thoughts.append({key: each for key, each in thought.items() if each is not None})
        elif isinstance(part, ToolCallPart):
            calls.append(
                {"id": _unique(part.tool_call_id, taken), "name": part.tool_name, "arguments": _arguments(part)}
            )
            place = len(calls) + bool(text)
            if signature:
                signatures[str(place - 1)] = signature
        elif isinstance(part, TextPart) and text:
            place = place or 1
            if signature:
                signatures["0"] = signature
    answered: Answered = {"role": "assistant", "content": text}
    if calls:
        answered["calls"] = calls
    if carried := {key: each for key, each in (("thoughts", thoughts), ("signatures", signatures)) if each}:
        answered["native"] = {"provider": provider, **carried}
    return answered


def _unique(id: str | None, taken: set[str]) -> str:
    """A new one has nine letters and digits, which is the only form that Mistral takes."""
    while not id or id in taken or id.startswith("pyd_ai_") or len(id) > 200:
        id = secrets.token_hex(5)[:9]
    taken.add(id)
    return id


def _arguments(call: ToolCallPart) -> Json:
    if isinstance(call.args, dict):
        return as_text(call.args[INVALID_ARGUMENTS]) if call.args.keys() == {INVALID_ARGUMENTS} else call.args
    if not (call.args and call.args.strip()):
        return {}
    try:
        return value if isinstance(value := loads(call.args), dict) else call.args
    except StockpotError:
        return call.args
