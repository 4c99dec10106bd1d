"""One call of a model."""

from collections.abc import Sequence
from dataclasses import dataclass

from activities.builtin.ai.models.addresses import address_of
from activities.builtin.ai.models.attachments import attachments_of, listed
from activities.builtin.ai.models.failures import declined
from activities.builtin.ai.models.line import ChatLine
from activities.builtin.ai.models.loading import load
from activities.builtin.ai.models.settings import NOTHING_TO_ASK, Model, Turn
from activities.builtin.ai.models.structure import instruction
from activities.builtin.data.formats.file_content import as_prose
from stockpot import ComponentError, Context
from stockpot.conversations.messages import Answered, Message, Said, Tool
from stockpot.errors import BadValue
from stockpot.values import Json, clip
from stockpot.values.usage import Usage

__all__ = ["Answer", "Model", "ask", "opening"]

_CUT = {"length", "max_tokens", "MAX_TOKENS", "model_length", "model_context_window_exceeded"}
_FILTERED = {"content_filter", "refusal", "SAFETY", "RECITATION", "BLOCKLIST", "PROHIBITED_CONTENT", "SPII"}
_FILTERED |= {"LANGUAGE", "IMAGE_SAFETY", "IMAGE_PROHIBITED_CONTENT", "IMAGE_RECITATION", "MODEL_ARMOR"}
_GIVEN_UP = {"error", "abort", "insufficient_system_resource", "OTHER", "MALFORMED_FUNCTION_CALL"}


@dataclass(frozen=True)
class Answer:
    message: Answered
    usage: Usage
    stop_reason: str | None


async def opening(
    prompt: Json, system: str | None, messages: Sequence[Turn] | None, files: Json, ctx: Context
) -> list[Message]:
    """The settings as messages: `system`, then `messages`, then the prompt with the files."""
    made: list[Message] = [{"role": "system", "content": system}] if system else []
    for index, turn in enumerate(messages or ()):
        place = f"with.messages.{index}.files"
        content, shown = await _text(turn["content"], ctx), listed(turn.get("files"), place)
        if turn["role"] == "user":
            made.append(_asked(content, shown))
        elif shown:
            raise BadValue(f"{place}: only a message whose `role` is `user` can have files.", code="invalid_settings")
        elif turn["role"] == "system":
            made.append({"role": "system", "content": content})
        else:
            made.append({"role": "assistant", "content": content})
    if (shown := listed(files, "with.files")) or prompt is not None:
        made.append(_asked("" if prompt is None else await as_prose(prompt, ctx), shown))
    if all(each["role"] == "system" for each in made):
        raise BadValue(NOTHING_TO_ASK, code="invalid_settings")
    return made


def _asked(content: str, files: list[Json]) -> Said:
    return {"role": "user", "content": content, "files": files} if files else {"role": "user", "content": content}


async def _text(content: Json, ctx: Context) -> str:
    """A conversation that came from a provider's API may have its text in blocks."""
    blocks = content if isinstance(content, list) else []
    if blocks and all(isinstance(each, dict) and each.get("type") == "text" and "text" in each for each in blocks):
        return "\n".join([await as_prose(each["text"], ctx) for each in blocks])
    return "" if content is None else await as_prose(content, ctx)


async def ask(
    model: Model,
    messages: list[Message],
    ctx: Context,
    *,
    tools: Sequence[Tool] = (),
    schema: Json = None,
    allows_cut: bool = False,
) -> Answer:
    """The model is told of `schema`, but it is for `structure.read` to check the reply."""
    messages = messages if schema is None else _instructed(messages, instruction(schema))
    line = ChatLine(model.provider, await address_of(model, ctx))
    files = await attachments_of(messages, ctx)
    await load(model.provider)
    from activities.builtin.ai.models import library, parts

    watch = line.watch
    response = await library.respond(model, parts.for_library(messages, model.provider, files), tools, schema, line)
    message = parts.from_library(response, model.provider, messages)
    if watch.refusal or watch.stop_reason in _FILTERED:
        raise declined(watch.refusal or message["content"] or watch.stop_reason)
    usage: Usage = {"input_tokens": watch.input_tokens, "output_tokens": watch.output_tokens}
    answer = Answer(message, usage, watch.stop_reason)
    _check(answer, allows_cut, ctx)
    return answer


def _instructed(messages: list[Message], text: str) -> list[Message]:
    """Many chat templates take only one system message."""
    if messages and messages[0]["role"] == "system":
        return [{"role": "system", "content": f"{messages[0]['content']}\n\n{text}"}, *messages[1:]]
    return [{"role": "system", "content": text}, *messages]


def _check(answer: Answer, allows_cut: bool, ctx: Context) -> None:
    text, reason, has_calls = answer.message["content"], answer.stop_reason, "calls" in answer.message
    details = {"text": clip(text, 4_000), "stop_reason": reason, "usage": answer.usage}
    if reason in _CUT:
        if has_calls or not allows_cut:
            message = f"The model's reply was cut short (`{reason}`). Set a higher `max_tokens`, or ask for less."
            raise ComponentError(message, code="cut_reply", details=details)
        ctx.log("The reply was cut short. Raise `max_tokens`.", "warning")
    elif not (text.strip() or has_calls) and allows_cut and reason not in _GIVEN_UP:
        ctx.log("The reply is empty.", "warning")  # some servers do not tell that the limit was spent on thinking
    elif not (text.strip() or has_calls):
        why = f" (`{reason}`)" if reason else ""
        message = f"The model's reply is empty{why}. If that lasts, check `prompt` and `model`."
        raise ComponentError(message, code="empty_reply", retry=True, details=details)
    elif reason in _GIVEN_UP:
        message = f"The model's server gave up in the middle of its reply (`{reason}`)."
        raise ComponentError(message, code="cut_reply", retry=True, details=details)
