from collections.abc import Iterator
from typing import Annotated, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from activities.builtin.ai.models.addresses import address_of
from activities.builtin.ai.models.line import EmbeddingLine
from activities.builtin.ai.models.loading import load
from activities.builtin.ai.models.settings import EXTRAS, Model, check_credentials, server_of
from stockpot import Connection, Context, component
from stockpot.errors import BadValue, LimitExceeded
from stockpot.secrets.custody import opens
from stockpot.values import is_number, limits, size_of
from stockpot.values.usage import total

BATCH_SIZE = 100  # the most that Google takes
_BATCH_BYTES = 250_000  # OpenAI takes 300,000 tokens, and no token is shorter than a byte


class Usage(TypedDict):
    input_tokens: int | None


class Embedded(TypedDict):
    vectors: list[list[float]]
    usage: Usage
    vector: NotRequired[list[float]]


@component(data=False, check=check_credentials, extras=EXTRAS)
@opens("api_key", "base_url", sent_to=server_of)
async def embed(
    provider: Literal["openai", "google"],
    model: str,
    input: str | list[str],
    base_url: str | None = None,
    api_key: str | None = None,
    connection: Connection | None = None,
    dimensions: Annotated[int, Field(ge=1)] | None = None,
    purpose: Literal["document", "query"] = "document",
    batch_size: Annotated[int, Field(ge=1)] = BATCH_SIZE,
    *,
    ctx: Context,
) -> Embedded:
    """Gives embeddings, `{vectors, usage}`, for a list of texts, in their order. For a single text it adds `vector`."""
    texts = [input] if isinstance(input, str) else input
    if "" in texts:
        place = "with.input" if isinstance(input, str) else f"with.input.{texts.index('')}"
        raise BadValue(f"{place} is empty, and so has no vector. Leave it out.", code="invalid_settings")
    asked = Model(provider, model, base_url, api_key, connection)
    address = await address_of(asked, ctx)
    await load(provider)
    from activities.builtin.ai.models import library

    vectors, tokens, size = list[list[float]](), None, 0
    for batch in _batches(texts, batch_size):
        line = EmbeddingLine(provider, address)
        found = await library.vectors(asked, batch, purpose, dimensions, line)
        if len(found) != len(batch):
            raise line.foreign(f"{len(found)} vectors for {len(batch)} texts")
        if odd := [each for each in found if not (isinstance(each, list) and each and all(map(is_number, each)))]:
            raise line.foreign(odd[0])
        vectors += map(list, found)
        tokens = total(tokens, line.input_tokens)
        # Told from the first batches, so that the rest is not paid for in vain.
        if (size := size + size_of(found)) / len(vectors) * len(texts) > limits.VALUE_BYTES:
            raise LimitExceeded(
                f"The vectors of {len(texts):,} texts are over the limit of {limits.VALUE_BYTES // limits.MIB} MiB for "
                "a node's output. Embed and store a part at a time in a `foreach`, or set fewer `dimensions`."
            )
    embedded: Embedded = {"vectors": vectors, "usage": {"input_tokens": tokens}}
    return {**embedded, "vector": vectors[0]} if isinstance(input, str) else embedded


def _batches(texts: list[str], most: int) -> Iterator[list[str]]:
    batch, size = list[str](), 0
    for text in texts:
        length = len(text.encode())
        if batch and (len(batch) == most or size + length > _BATCH_BYTES):
            yield batch
            batch, size = [], 0
        batch.append(text)
        size += length
    if batch:
        yield batch
