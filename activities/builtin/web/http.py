from collections.abc import AsyncIterable
from typing import Annotated, Literal

from pydantic import Field

from stockpot import ComponentError, Context, Url, component
from stockpot.egress import web
from stockpot.egress.fields import urlencoded
from stockpot.egress.file_names import file_name
from stockpot.egress.targets import Target
from stockpot.values import Json, dumps, is_file, preview

Status = int | Annotated[str, Field(pattern=r"^[1-5](xx|\d\d)$")]


@component(data=False)
async def http(
    url: Url,
    method: Annotated[str, Field(pattern=r"^[A-Za-z]+$")] | None = None,
    query: dict[str, Json] | None = None,
    headers: dict[str, Json] | None = None,
    json: Json = ...,
    form: dict[str, Json] | None = None,
    body: Json = None,
    callback: bool = False,
    response: Literal["body", "full", "file"] = "body",
    ok: Status | list[Status] = "2xx",
    *,
    ctx: Context,
) -> Json:
    """Makes an HTTP request, and gives the parsed body of the response."""
    if callback:
        json = _with_callback({} if json is ... else json, ctx.callback_url)
    if (json is not ...) + (form is not None) + (body is not None) > 1:
        message = "A request has only one of `json`, `form` and `body`, and `callback: true` goes with `json`."
        raise ComponentError(message, code="invalid_settings")
    content, describing = await _content(json, form, body, ctx)
    target = Target.parse(url).with_query(urlencoded(query, "query")) if query else Target.parse(url)
    given = web.header_values(headers) if headers else {}
    replaced = {name.lower() for name in given}
    ours = {b"Idempotency-Key": ctx.idempotency_key.encode(), **describing}
    all_headers = {name: value for name, value in ours.items() if name.lower() not in replaced} | given
    request = web.request((method or ("GET" if content is None else "POST")).upper(), target, all_headers, content)
    accepted = [str(status) for status in (ok if isinstance(ok, list) else [ok])]
    async with web.exchange(ctx._sender, request, follow=not any(each.startswith("3") for each in accepted)) as reply:
        ctx.log(f"{request} answered {reply.status}")
        if not {str(reply.status), f"{reply.status // 100}xx"}.intersection(accepted):
            raise await web.status_error(reply)
        if response == "file":
            return await ctx.files.save(file_name(reply), web.chunks(reply), reply.headers.get("content-type"))
        parsed = await web.read_body(reply, ctx.log)
        return (
            {"status": reply.status, "headers": dict(reply.headers), "body": parsed} if response == "full" else parsed
        )


def _with_callback(json: Json, callback_url: str) -> Json:
    if not isinstance(json, dict):
        message = f"`callback: true` adds a key to `json`, which should be an object but is {preview(json)}."
        raise ComponentError(message, code="invalid_settings")
    return {**json, "callback_url": callback_url}


async def _content(
    json: Json, form: dict[str, Json] | None, body: Json, ctx: Context
) -> tuple[bytes | AsyncIterable[bytes] | None, dict[bytes, bytes]]:
    if form is not None:
        return urlencoded(form, "form").encode(), {b"Content-Type": b"application/x-www-form-urlencoded"}
    if isinstance(body, str):
        return body.encode(), {b"Content-Type": b"text/plain; charset=utf-8"}
    if is_file(body):
        describing = {
            b"Content-Type": body["contentType"].encode("ascii"),
            b"Content-Length": str(body["size"]).encode(),
        }
        return await ctx.files.stream(body), describing
    if json is ... and body is None:
        return None, {}
    return dumps(body if json is ... else json).encode(), {b"Content-Type": b"application/json"}
