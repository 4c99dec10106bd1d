"""Reading a conversation's `memory`, and adding to it."""

from stockpot import Context
from stockpot.conversations.memory import Memory, exchange_id, recalled
from stockpot.conversations.messages import Message
from stockpot.conversations.replies import RoundReply
from stockpot.memory.settings import without_secrets


async def recall(memory: Memory, as_of: float | None, ctx: Context) -> tuple[list[list[Message]], float]:
    """The first round takes all that there is, and gives the time up to which the later ones read."""
    exchanges = await ctx._exchanges(memory)
    as_of = max((each["at"] for each in exchanges), default=0) if as_of is None else as_of
    return recalled(exchanges, exchange_id(ctx.run_id, ctx.path), as_of), as_of


async def remember(memory: Memory, messages: list[Message], reply: RoundReply, ctx: Context) -> RoundReply:
    """Providers want their own notes back only until the answer."""
    plain = [{key: value for key, value in message.items() if key != "native"} for message in messages]
    kept: RoundReply = await ctx._remember(memory, without_secrets(plain), reply)
    return kept
