"""pydantic-ai and the providers' SDKs. Each SDK has one client, which knows no address and no credential."""

from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, Literal

import httpx2
from pydantic_ai import direct, models
from pydantic_ai.embeddings import EmbeddingModel
from pydantic_ai.messages import ModelMessage, ModelResponse
from pydantic_ai.output import OutputObjectDefinition
from pydantic_ai.tools import ToolDefinition

from activities.builtin.ai.models.line import ChatLine, EmbeddingLine, Line
from activities.builtin.ai.models.settings import ANTHROPIC_MAX_TOKENS, Model
from activities.builtin.ai.models.structure import has_open_objects, is_strict, with_items
from stockpot import ComponentError
from stockpot.conversations.messages import Tool
from stockpot.egress.second_client import client_over
from stockpot.values import Json, clip

_NOWHERE = "https://model.invalid"
_NO_KEY = "unset"  # or an SDK would look for one on the worker's machine
_ANTHROPIC_VERSION = "2023-06-01"  # the SDK's later one has no `temperature`
_NO_TAGS = ("\0<think>", "\0</think>")  # so that the text stays as the model wrote it

_line: ContextVar[Line] = ContextVar("line")


class _Body(httpx2.AsyncByteStream):
    def __init__(self, pieces: AsyncGenerator[bytes]) -> None:
        self._pieces = pieces

    def __aiter__(self) -> AsyncIterator[bytes]:
        return self._pieces

    async def aclose(self) -> None:
        await self._pieces.aclose()


class _Transport(httpx2.AsyncBaseTransport):
    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        line, path = _line.get(), request.url.raw_path.decode().removeprefix("/v1beta")
        kind = "text/event-stream" if isinstance(line, ChatLine) else "application/json"
        body = _Body(line.relay(path, request.headers, await request.aread()))
        return httpx2.Response(200, headers={"content-type": kind}, stream=body)


@cache
def provider_of(name: str) -> Any:
    """The first call takes seconds."""
    http = client_over(_Transport())
    if name == "anthropic":
        import anthropic
        import pydantic_ai.models.anthropic
        from pydantic_ai.providers.anthropic import AnthropicProvider

        headers: Any = {"anthropic-version": _ANTHROPIC_VERSION, "anthropic-beta": anthropic.omit}
        client = anthropic.AsyncAnthropic(
            api_key=_NO_KEY,
            base_url=_NOWHERE,
            http_client=http,
            max_retries=0,
            default_headers=headers,
            open_telemetry=False,
        )
        return AnthropicProvider(anthropic_client=client)
    if name == "google":
        import pydantic_ai.models.google
        from google import genai
        from pydantic_ai.providers.google import GoogleProvider

        options = genai.types.HttpOptions(base_url=_NOWHERE, api_version="v1beta", httpx_async_client=http)
        live = genai.client.DebugConfig(client_mode=None, replays_directory=None, replay_id=None)
        return GoogleProvider(
            client=genai.Client(vertexai=False, api_key=_NO_KEY, http_options=options, debug_config=live)
        )
    import openai
    import pydantic_ai.models.openai  # noqa: F401
    from pydantic_ai.providers.openai import OpenAIProvider

    return OpenAIProvider(
        openai_client=openai.AsyncOpenAI(api_key=_NO_KEY, base_url=_NOWHERE, http_client=http, max_retries=0)
    )


@lru_cache(maxsize=256)
def model_of(provider: str, name: str) -> models.Model[Any]:
    if provider == "anthropic":
        from pydantic_ai.models.anthropic import AnthropicModel

        return AnthropicModel(name, provider=provider_of(provider))
    if provider == "google":
        from pydantic_ai.models.google import GoogleModel

        return GoogleModel(name, provider=provider_of(provider))
    from pydantic_ai.models.openai import OpenAIChatModel

    # Its transformer would close each object of a schema that says nothing of further keys.
    profile: Any = {"thinking_tags": _NO_TAGS, "json_schema_transformer": None}
    return OpenAIChatModel(name, provider=provider_of(provider), profile=profile)


@contextmanager
def over(line: Line) -> Iterator[None]:
    token = _line.set(line)
    try:
        yield
    except Exception as error:
        if line.failure:
            raise line.failure from None
        if line.request:
            raise line.foreign(str(error)) from None
        message = f"This cannot be sent to `{line.provider}`: {clip(str(error), 1_000)}"
        raise ComponentError(message, code="invalid_request") from None
    finally:
        _line.reset(token)


async def respond(
    model: Model, messages: list[ModelMessage], tools: Sequence[Tool], schema: Json, line: ChatLine
) -> ModelResponse:
    with over(line):
        is_vendors = line.address.is_vendors
        asked = model_of(model.provider, model.model)
        settings = _settings(model, asked, bool(tools), is_vendors)
        parameters = models.ModelRequestParameters(function_tools=list(map(_definition, tools)))
        if schema is not None and _can_be_held_to(schema, asked, bool(tools), is_vendors):
            parameters = _held_to(schema, asked, parameters)
        async with direct.model_request_stream(
            asked, messages, model_settings=settings, model_request_parameters=parameters, instrument=False
        ) as stream:
            async for _ in stream:
                pass
            return stream.get()


async def vectors(
    model: Model, texts: list[str], purpose: Literal["document", "query"], dimensions: int | None, line: EmbeddingLine
) -> Sequence[Sequence[float]]:
    with over(line):
        asked: EmbeddingModel
        settings: Any = {"dimensions": dimensions} if dimensions else {}
        if model.provider == "google":
            from pydantic_ai.embeddings.google import GoogleEmbeddingModel

            asked = GoogleEmbeddingModel(model.model, provider=provider_of("google"))
        else:
            from pydantic_ai.embeddings.openai import OpenAIEmbeddingModel

            asked = OpenAIEmbeddingModel(model.model, provider=provider_of("openai"))
            settings["extra_body"] = {"encoding_format": "float"}  # not every server has the SDK's base64
        return (await asked.embed(texts, input_type=purpose, settings=settings)).embeddings


def _definition(tool: Tool) -> ToolDefinition:
    schema = with_items(tool["parameters"])
    return ToolDefinition(
        name=tool["name"], description=tool["description"], parameters_json_schema=schema, strict=False
    )


def _can_be_held_to(schema: Json, asked: models.Model[Any], has_tools: bool, is_vendors: bool) -> bool:
    """Whether the server is to enforce the schema, of which the model is told in any case."""
    if has_tools and (asked.system == "google" or not is_vendors):  # one that does so by a grammar lets no call through
        return False
    if asked.system == "anthropic" and has_open_objects(schema):  # it would close them, and so leave them empty
        return False
    is_object = isinstance(schema, dict) and schema.get("type") == "object"
    return is_object and bool(asked.profile.get("supports_json_schema_output"))


def _held_to(
    schema: Json, asked: models.Model[Any], parameters: models.ModelRequestParameters
) -> models.ModelRequestParameters:
    wanted = OutputObjectDefinition(
        schema, name="reply", strict=is_strict(schema) if asked.system == "openai" else None
    )
    held = replace(parameters, output_mode="native", output_object=wanted)
    try:
        asked.prepare_request(None, held)
    except Exception:  # it cannot put every schema into a provider's dialect, and says so in many ways
        return parameters
    return held


def _settings(model: Model, asked: models.Model[Any], has_tools: bool, is_vendors: bool) -> Any:
    settings: dict[str, Json] = {"max_tokens": model.max_tokens, "temperature": model.temperature}
    if model.provider == "anthropic":
        settings["max_tokens"] = model.max_tokens or ANTHROPIC_MAX_TOKENS
    if model.provider == "openai" and model.max_tokens and not is_vendors:
        settings["extra_body"] = {"max_tokens": model.max_tokens}  # many pass over the newer name in silence
    if has_tools and asked.profile.get("openai_chat_function_tools_require_reasoning_off"):
        settings["openai_reasoning_effort"] = "none"
    return {key: value for key, value in settings.items() if value is not None}
