from typing import Annotated

from pydantic import Field

from activities.builtin.ai.models.asking import opening
from activities.builtin.ai.models.replying import Reply, reply_to
from activities.builtin.ai.models.settings import EXTRAS, Model, Provider, Turn, check, server_of
from stockpot import Connection, Context, component
from stockpot.secrets.custody import opens
from stockpot.values import Json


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
    *,
    ctx: Context,
) -> Reply:
    """Asks a language model, and gives `{text, usage, stop_reason}`. With `schema` it adds the checked `value`."""
    asked = Model(provider, model, base_url, api_key, connection, max_tokens, temperature)
    return await reply_to(asked, await opening(prompt, system, messages, files, ctx), schema, ctx)
