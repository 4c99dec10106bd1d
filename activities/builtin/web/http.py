from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from activities.builtin.web.parts import bodies
from activities.builtin.web.parts.bodies import Content
from activities.builtin.web.parts.paging import EXPRESSIONS, Listing, Paginate
from stockpot import ComponentError, Connection, Context, Url, component
from stockpot.egress import web
from stockpot.egress.fields import FormStyle, urlencoded
from stockpot.egress.file_names import file_name
from stockpot.egress.sender import Sends
from stockpot.egress.statuses import is_accepted
from stockpot.egress.targets import Target
from stockpot.values import Json, dumps, is_file, preview

Status = int | Annotated[str, Field(pattern=r"^[1-5](xx|\d\d)$")]

_ONE_BODY = "A request has only one of `json`, `form`, `multipart` and `body`, and `callback: true` goes with `json`."
_ONLY_ITEMS = "With `paginate` the output is the items, so it takes no `response` and no `callback`."
_NO_HOST = "It has no host. Write the whole URL, or name a `connection`, to whose `baseUrl` it is appended."
_NO_CONTENT = Content(None, {})


def _check(settings: dict[str, Json]) -> Iterator[tuple[str, str]]:
    """An expression may give null, which leaves a setting out."""
    given = {key: value for key, value in settings.items() if value is not None and value is not ...}
    contents = [key for key in ("form", "multipart", "body") if key in given]
    if len(contents) + ("json" in settings or given.get("callback") is True) > 1:
        yield contents[-1], _ONE_BODY
    if "paginate" in given and (given.get("response", "body") != "body" or given.get("callback") is True):
        yield "paginate", _ONLY_ITEMS
    if settings.get("paginate", ...) is None:
        yield "paginate", "It is empty, so only the first page is fetched. For the `Link` header, write `paginate: {}`."
    if str(given.get("url", "")).startswith("/") and settings.get("connection") is None:
        yield "url", _NO_HOST
    if given.get("form_style") == "brackets" and settings.keys().isdisjoint(("query", "form", "multipart")):
        yield "form_style", "It changes only `query`, `form` and `multipart`, and the node has none of them."


@component(data=False, check=_check)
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
    multipart: dict[str, Json] | None = None,
    form_style: FormStyle = "repeat",
    paginate: Annotated[Paginate | None, EXPRESSIONS] = None,
    connection: Connection | None = None,
    *,
    ctx: Context,
) -> Json:
    """Calls a web service or REST API with an HTTP request, such as GET or POST, and gives the parsed response body."""
    if callback:
        json = _with_callback({} if json is ... else json, ctx.callback_url)
    if (json is not ...) + (form is not None) + (multipart is not None) + (body is not None) > 1:
        raise ComponentError(_ONE_BODY, code="invalid_settings")
    if paginate and (response != "body" or callback):
        raise ComponentError(_ONLY_ITEMS, code="invalid_settings")
    sender, target = await _route(url, connection, ctx)
    if query:
        target = target.with_query(urlencoded(query, "query", form_style))
    content = await _content(json, form, multipart, body, form_style, ctx)
    method = (method or ("GET" if content.body is None else "POST")).upper()
    request = web.request(method, target, _headers(headers, content, ctx.idempotency_key), content.body)
    accepted = [str(status) for status in (ok if isinstance(ok, list) else [ok])]
    exchange = partial(_exchange, sender, accepted, ctx)
    if paginate:
        listing = Listing(paginate, request, form_style, exchange, ctx)
        return await listing.items([None if json is ... else json, form, multipart, body])
    async with exchange(request) as reply:
        if response == "file":
            return await ctx.files.save(file_name(reply), web.chunks(reply), reply.headers.get("content-type"))
        parsed = await web.read_body(reply, ctx.log)
        return (
            {"status": reply.status, "headers": dict(reply.headers), "body": parsed} if response == "full" else parsed
        )


async def _route(url: str, connection: str | None, ctx: Context) -> tuple[Sends, Target]:
    if connection is None:
        if url.startswith("/"):
            raise ComponentError(f"`url` is {preview(url)}. {_NO_HOST}", code="invalid_url")
        return ctx._sender, Target.parse(url)
    connected = await ctx._connected(connection)
    return connected, connected.target_of(url)


@asynccontextmanager
async def _exchange(sender: Sends, accepted: list[str], ctx: Context, request: web.Request) -> AsyncIterator[web.Reply]:
    async with web.exchange(sender, request, follow=not any(each.startswith("3") for each in accepted)) as reply:
        ctx.log(f"{request} answered {reply.status}")
        if not is_accepted(reply.status, accepted):
            raise await web.status_error(reply)
        yield reply


def _with_callback(json: Json, callback_url: str) -> Json:
    if not isinstance(json, dict):
        message = f"`callback: true` adds a key to `json`, which should be an object but is {preview(json)}."
        raise ComponentError(message, code="invalid_settings")
    return {**json, "callback_url": callback_url}


async def _content(json: Json, form: Json, multipart: Json, body: Json, style: FormStyle, ctx: Context) -> Content:
    if form is not None:
        encoded = urlencoded(form, "form", style).encode()
        return Content(encoded, {b"Content-Type": b"application/x-www-form-urlencoded"})
    if multipart is not None:
        return await bodies.of_multipart(multipart, style, ctx.files, ctx.idempotency_key)
    if isinstance(body, str):
        return Content(body.encode(), {b"Content-Type": b"text/plain; charset=utf-8"})
    if is_file(body):
        return await bodies.of_file(body, ctx.files)
    if json is ... and body is None:
        return _NO_CONTENT
    return Content(dumps(body if json is ... else json).encode(), {b"Content-Type": b"application/json"})


def _headers(written: dict[str, Json] | None, content: Content, key: str) -> dict[bytes, bytes]:
    """The user's replace ours, but only we know the boundary of a multipart body."""
    ours = {b"Idempotency-Key": key.encode(), **content.headers}
    if not written:
        return ours
    given = web.header_values(written)
    replaced = {name.lower(): name for name in given}
    if content.boundary and (name := replaced.get(b"content-type")):
        others = (each for each in given[name].split(b";") if not each.strip().lower().startswith(b"boundary="))
        given[name] = b";".join([*others, b" boundary=" + content.boundary])
    return {name: value for name, value in ours.items() if name.lower() not in replaced} | given
