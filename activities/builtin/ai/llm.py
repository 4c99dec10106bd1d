from typing import Annotated

from pydantic import Field

from activities.builtin.ai.conversation.rounds import take_round
from activities.builtin.ai.models.asking import opening
from activities.builtin.ai.models.replying import Reply, reply_to
from activities.builtin.ai.models.settings import EXTRAS, Model, Provider, Turn, check, server_of
from stockpot import Connection, Context, component
from stockpot.components import described
from stockpot.conversations.memory import BYTES, Memory, MemoryBytes
from stockpot.language.conversations import MAX_ROUNDS, MaxRounds
from stockpot.secrets.custody import opens
from stockpot.values import Json
from stockpot.values.durations import Duration


@described(converses=True)
@component(data=False, check=check, extras=EXTRAS)
@opens("api_key", "base_url", sent_to=server_of)
async def llm(
    provider: Provider,
    model: str,
    prompt: Json = None,
    base_url: str | None = None,
    api_key: str | None = None,
    system: str | None = None,
    max_tokens: Annotated[int, Field(ge=1)] | None = None,
    temperature: float | None = None,
    connection: Connection | None = None,
    messages: list[Turn] | None = None,
    files: Json = None,
    schema: dict[str, Json] | None = None,
    tools: list[Json] | None = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
    memory: str | None = None,
    memory_bytes: MemoryBytes = BYTES,
    memory_ttl: Duration | None = None,
    *,
    ctx: Context,
) -> Reply:
    """Asks a language model, and gives `{text, usage, stop_reason}`. With `schema` it adds the checked `value`.

    With `tools` the model can call recipes, operations and MCP servers, and with `memory` it recalls earlier runs.
    """
    asked = Model(provider, model, base_url, api_key, connection, max_tokens, temperature)
    said = await opening(prompt, system, messages, files, ctx)
    if ctx._past is None:
        return await reply_to(asked, said, schema, ctx)
    kept = None if memory is None else Memory(memory, memory_bytes, memory_ttl)
    return await take_round(asked, said, schema, kept, ctx._past, ctx)
