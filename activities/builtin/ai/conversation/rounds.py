"""Asks the model once, with all that has been said. The engine makes the calls that it asks for."""

from collections.abc import Awaitable, Callable
from functools import partial
from itertools import chain, takewhile

from activities.builtin.ai.conversation.remembering import recall, remember
from activities.builtin.ai.conversation.served import served_tools
from activities.builtin.ai.models.asking import Answer, Model, ask
from activities.builtin.ai.models.failures import is_too_long
from activities.builtin.ai.models.replying import may_be_cut
from activities.builtin.ai.models.structure import MENDS, Misfit, read
from stockpot import ComponentError, Context
from stockpot.conversations.memory import Memory
from stockpot.conversations.messages import Message
from stockpot.conversations.past import Past
from stockpot.conversations.replies import RoundReply
from stockpot.engine.tool_calls import is_answer
from stockpot.errors import LimitExceeded
from stockpot.values import Json, limits


async def take_round(
    model: Model, opening: list[Message], schema: Json, memory: Memory | None, past: Past, ctx: Context
) -> RoundReply:
    first = past.replies[0] if past.replies else None
    served = first.get("served", []) if first else await served_tools(past, ctx)
    earlier, as_of = await recall(memory, first and first.get("recalled", 0), ctx) if memory else ([], None)
    question = max((at for at, each in enumerate(opening) if each["role"] == "user"), default=len(opening) - 1)
    said = [*opening[question:], *past.messages]
    allows_cut = may_be_cut(model, schema, ctx) and not past.is_parsed
    asking = partial(ask, model, ctx=ctx, tools=[*past.tools, *served], schema=schema, allows_cut=allows_cut)
    answer = await _with_what_fits(asking, opening[:question], earlier, said, ctx)
    reply = _reply(answer, schema, past)
    if served and not first:
        reply["served"] = served
    if as_of and not first:
        reply["recalled"] = as_of
    if memory and is_answer(reply):
        return await remember(memory, [*said, answer.message], reply, ctx)
    return reply


async def _with_what_fits(
    asking: Callable[[list[Message]], Awaitable[Answer]],
    preamble: list[Message],
    earlier: list[list[Message]],
    said: list[Message],
    ctx: Context,
) -> Answer:
    """Or a conversation whose `memory` has outgrown its model would fail from then on."""
    while True:
        try:
            return await asking([*preamble, *chain.from_iterable(earlier), *said])
        except ComponentError as error:
            if not (earlier and is_too_long(error)):
                raise
        earlier = earlier[(len(earlier) + 1) // 2 :]
        ctx.log(
            f"That is too long for the model. Earlier exchanges left: {len(earlier)}. Lower `memory_bytes`.", "warning"
        )


def _reply(answer: Answer, schema: Json, past: Past) -> RoundReply:
    message = answer.message
    reply: RoundReply = {"text": message["content"], "usage": answer.usage, "stop_reason": answer.stop_reason}
    if "native" in message:
        reply["native"] = message["native"]
    if calls := message.get("calls"):
        if len(calls) > limits.CALLS_A_ROUND:
            raise LimitExceeded(
                f"The model asks for {len(calls):,} calls in one round, over the limit of {limits.CALLS_A_ROUND}. "
                "Give it a tool that takes a list."
            )
        reply["calls"] = calls
    elif schema is not None:
        try:
            reply["value"] = read(reply["text"], schema)
        except Misfit as misfit:
            if len(list(takewhile(lambda each: "complaint" in each, reversed(past.replies)))) >= MENDS:
                raise misfit.error() from None
            reply["complaint"] = misfit.complaint
    return reply
