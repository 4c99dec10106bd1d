from typing import Annotated, Literal

from pydantic import Field
from typing_extensions import TypedDict

from activities.builtin.data.formats.file_content import as_prose
from stockpot import ComponentError, Context, component
from stockpot.egress import web
from stockpot.egress.targets import Target
from stockpot.errors import BadValue
from stockpot.secrets.custody import opens
from stockpot.values import Json, as_text, dumps, loads, preview

_BASE_URLS = {"anthropic": "https://api.anthropic.com", "openai": "https://api.openai.com/v1"}
_ANTHROPIC_VERSION = "2023-06-01"
_ANTHROPIC_MAX_TOKENS = 4_096


class Usage(TypedDict):
    input_tokens: int | None
    output_tokens: int | None


class Reply(TypedDict):
    text: str
    usage: Usage
    stop_reason: str | None


def _server(settings: dict[str, Json]) -> list[Json]:
    return [settings.get("base_url") or _BASE_URLS.get(str(settings.get("provider")))]


@component(data=False)
@opens("api_key", "base_url", sent_to=_server)
async def llm(
    provider: Literal["anthropic", "openai"],
    model: str,
    prompt: Json,
    base_url: str | None = None,
    api_key: str | None = None,
    system: str | None = None,
    max_tokens: Annotated[int, Field(ge=1)] | None = None,
    temperature: float | None = None,
    *,
    ctx: Context,
) -> Reply:
    """Asks a language model, and gives `{text, usage}`. Add `parse` to the node to get JSON out of the text."""
    base = (base_url or _BASE_URLS[provider]).rstrip("/")
    question = {"role": "user", "content": await as_prose(prompt, ctx)}
    body: dict[str, Json] = {"model": model, "temperature": temperature}
    headers: dict[str, object] = {}
    if provider == "anthropic":
        url = f"{base.removesuffix('/v1')}/v1/messages"
        headers |= {"x-api-key": api_key, "anthropic-version": _ANTHROPIC_VERSION}
        body |= {"max_tokens": max_tokens or _ANTHROPIC_MAX_TOKENS, "system": system, "messages": [question]}
    else:
        url = f"{base}/chat/completions"
        headers |= {"Authorization": api_key and f"Bearer {api_key}"}
        instructions = [{"role": "system", "content": system}] if system else []
        body |= {"max_completion_tokens": max_tokens, "messages": [*instructions, question]}
    given = {key: value for key, value in body.items() if value is not None}
    headers["Content-Type"] = "application/json"
    request = web.request("POST", Target.parse(url), web.header_values(headers), dumps(given).encode())
    async with web.exchange(ctx._sender, request) as response:
        if not response.is_success:
            raise await web.status_error(response)
        reply = await web.read_text(response)
    try:
        text, stop_reason, used = (_from_anthropic if provider == "anthropic" else _from_openai)(loads(reply))
    except (BadValue, LookupError, TypeError, AttributeError):
        message = f"{request} did not answer as `{provider}` does: {preview(reply)}. Check `base_url`."
        raise ComponentError(message, code="bad_response", retry=True) from None
    if stop_reason in ("refusal", "content_filter"):
        raise ComponentError(f"The model declined to answer: {preview(text)}", code="model_refused")
    if stop_reason in ("max_tokens", "length"):
        ctx.log("The reply was cut short. Raise `max_tokens`.", "warning")
    return {"text": text, "usage": {"input_tokens": used[0], "output_tokens": used[1]}, "stop_reason": stop_reason}


def _from_anthropic(reply: Json) -> tuple[str, str | None, tuple[Json, Json]]:
    text = "".join(block["text"] for block in reply["content"] if block["type"] == "text")
    usage = reply.get("usage") or {}
    return text, reply.get("stop_reason"), (usage.get("input_tokens"), usage.get("output_tokens"))


def _from_openai(reply: Json) -> tuple[str, str | None, tuple[Json, Json]]:
    choice, usage = reply["choices"][0], reply.get("usage") or {}
    refusal = choice["message"].get("refusal")
    text = as_text(refusal or choice["message"].get("content") or "")
    stop_reason = "refusal" if refusal else choice.get("finish_reason")
    return text, stop_reason, (usage.get("prompt_tokens"), usage.get("completion_tokens"))
