"""What `llm` gives without tools: one call, and a few more if the reply has to be mended."""

from typing import NotRequired

from typing_extensions import TypedDict

from activities.builtin.ai.models.asking import Model, ask
from activities.builtin.ai.models.structure import MENDS, Misfit, read
from stockpot import Context
from stockpot.conversations.messages import Message
from stockpot.values import Json
from stockpot.values.usage import NO_USAGE, Usage, added


class Reply(TypedDict):
    text: str
    usage: Usage
    stop_reason: str | None
    value: NotRequired[Json]


def may_be_cut(model: Model, schema: Json, ctx: Context) -> bool:
    """A recipe that sets a limit may want just the start of a text, but the start of a structure is of no use."""
    return model.max_tokens is not None and schema is None and not ctx._is_parsed


async def reply_to(model: Model, messages: list[Message], schema: Json, ctx: Context) -> Reply:
    usage, mends = NO_USAGE, 0
    while True:
        answer = await ask(model, messages, ctx, schema=schema, allows_cut=may_be_cut(model, schema, ctx))
        text, usage = answer.message["content"], added(usage, answer.usage)
        reply: Reply = {"text": text, "usage": usage, "stop_reason": answer.stop_reason}
        try:
            return reply if schema is None else {**reply, "value": read(text, schema)}
        except Misfit as misfit:
            if (mends := mends + 1) > MENDS:
                raise misfit.error() from None
            ctx.log(f"The model is asked to mend its reply. {misfit}", "warning")
            said: list[Message] = [
                {"role": "assistant", "content": text},
                {"role": "user", "content": misfit.complaint},
            ]
            messages = [*messages, *said]
