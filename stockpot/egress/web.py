"""Making an HTTP request on a recipe's behalf: redirects, bounded bodies, and errors that say whether to retry."""

import re
import time
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from email.message import Message
from email.utils import parsedate_to_datetime
from functools import cached_property

import aiohttp
import httpx

from stockpot.egress.sender import Body, Sender, next_chunk
from stockpot.egress.targets import Target, same_origin
from stockpot.errors import BadValue, ComponentError, StockpotError
from stockpot.values import Json, as_text, clip, limits, loads, preview, too_large
from stockpot.values.text import decode

USUAL_HEADERS = {
    b"Accept": b"*/*",
    b"Connection": b"keep-alive",
    b"User-Agent": b"stockpot",
    b"Accept-Encoding": b"gzip",
}
SECONDS_TO_CONNECT = 15

_REDIRECTS = 10
_ERROR_BYTES = limits.MIB
_CREDENTIALS = {"set-cookie", "authorization", "proxy-authorization", "authentication-info"}
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f]")
_ONLY_UTF8 = re.compile(r"[\w.+-]+/[\w.+-]+; ?charset=utf-8")
_HARMLESS_HEADERS = {"accept", "accept-encoding", "content-length", "content-type", "host", "user-agent"}


@dataclass(slots=True)
class Request:
    method: str
    target: Target
    headers: list[tuple[bytes, bytes]]
    content: Body = None

    def __str__(self) -> str:
        """Without the parts of its URL that tend to hold credentials."""
        return clip(f"{self.method} {str(self.target).partition('?')[0]}", 300)


def request(method: str, target: Target, headers: dict[bytes, bytes], content: Body = None) -> Request:
    """With the usual headers, as far as `headers` has none of their names."""
    usual = {b"Host": target.netloc.encode(), **USUAL_HEADERS}
    if isinstance(content, bytes | None) and (content or method in ("POST", "PUT", "PATCH")):
        usual[b"Content-Length"] = b"%d" % len(content or b"")
    named = {name.lower() for name in headers}
    listed = [each for each in usual.items() if each[0].lower() not in named]
    return Request(method, target, [*listed, *headers.items()], content)


class Reply:
    def __init__(self, request: Request, response: aiohttp.ClientResponse) -> None:
        self.request, self.status, self.response = request, response.status, response
        self.is_success = 200 <= self.status < 300

    @cached_property
    def headers(self) -> httpx.Headers:
        return httpx.Headers(self.response.raw_headers)

    def label(self, name: str) -> str:
        """A header that only says what the body is, in lower case."""
        text = ", ".join(self.response.headers.getall(name, ()))
        return (text if text.isascii() else self.headers[name]).lower()

    @property
    def is_packed(self) -> bool:
        return self.label("content-encoding") in ("gzip", "x-gzip", "deflate")


@asynccontextmanager
async def exchange(sender: Sender, request: Request, *, follow: bool = True) -> AsyncIterator[Reply]:
    """The reply, its body still unread. Network errors, also while reading, become ones that are retried."""
    try:
        reply, redirects = await _send(sender, request), None
        try:
            for _ in range(_REDIRECTS if follow and 300 < reply.status < 400 else 0):
                if (following := await (redirects := redirects or _Redirects()).after(reply)) is None:
                    break
                reply.response.release()
                reply = await _send(sender, following)
            yield reply
        finally:
            reply.response.release()
    except (httpx.LocalProtocolError, httpx.UnsupportedProtocol, httpx.InvalidURL, httpx.StreamConsumed) as error:
        raise ComponentError(f"{request} cannot be sent: {error}", code="invalid_request") from None
    except httpx.TransportError as error:
        reason = str(error) or type(error).__name__
        raise ComponentError(f"{request} failed: {reason}", code="network_error", retry=True) from None


async def _send(sender: Sender, request: Request) -> Reply:
    if authorization := request.target.authorization:
        others = (each for each in request.headers if each[0].lower() != b"authorization")
        request = replace(request, headers=[*others, (b"Authorization", authorization)])
    response = await sender.send(request.method, request.target, request.headers, request.content, SECONDS_TO_CONNECT)
    return Reply(request, response)


class _Redirects(httpx.AsyncBaseTransport):
    """Shows each reply to an httpx client, which knows the rules for methods, URLs and cookies."""

    def __init__(self) -> None:
        self._client = httpx.AsyncClient(transport=self, trust_env=False)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        return httpx.Response(self._reply.status, headers=self._reply.headers, stream=httpx.ByteStream(b""))

    async def after(self, reply: Reply) -> Request | None:
        self._reply, sent = reply, reply.request
        before = httpx.Request(sent.method, str(sent.target), headers=sent.headers, stream=httpx.ByteStream(b""))
        if (after := (await self._client.send(before, stream=True)).next_request) is None:
            return None
        if not same_origin(before.url, after.url):  # any header of the user's may be a credential
            for name in set(after.headers) - _HARMLESS_HEADERS:
                del after.headers[name]
        content = sent.content if after.method == sent.method else None
        if not isinstance(content, bytes | None):
            raise httpx.LocalProtocolError("it was redirected, and a file is sent only once")
        return Request(after.method, Target.of(after.url), after.headers.raw, content)


def chunks(reply: Reply) -> AsyncIterator[bytes]:
    """The body, unpacked a bounded piece at a time, since a small response can unpack to a huge one."""
    return _unpacked(reply) if reply.is_packed else _as_sent(reply)


async def _as_sent(reply: Reply) -> AsyncIterator[bytes]:
    while chunk := await next_chunk(reply.response):
        yield chunk


async def _unpacked(reply: Reply) -> AsyncIterator[bytes]:
    unpacker, started = zlib.decompressobj(zlib.MAX_WBITS | 32), False
    try:
        async for packed in _as_sent(reply):
            started = True
            while packed:
                if unpacker.eof:  # several gzip members in a row
                    unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
                yield unpacker.decompress(packed, limits.MIB)
                packed = unpacker.unused_data if unpacker.eof else unpacker.unconsumed_tail
        yield unpacker.flush()
    except zlib.error as error:
        raise ComponentError(f"The compressed response is damaged: {error}", code="bad_response") from None
    if started and not unpacker.eof:
        raise ComponentError("The compressed response is cut short.", code="network_error", retry=True)


async def read_text(reply: Reply) -> str:
    content = bytearray()
    async for chunk in chunks(reply):
        content += chunk
        if len(content) > limits.VALUE_BYTES:
            raise too_large(f"The response to {reply.request}")
    try:
        return decode(bytes(content), _charset(reply))
    except BadValue as error:
        hint = "To keep the bytes as they are, use `response: file`."
        raise BadValue(f"The response to {reply.request}: {error.message} {hint}", code=error.code) from None


def _charset(reply: Reply) -> str | None:
    """The parser for e-mail is slow, and the two usual cases can do without it."""
    content_type = reply.label("content-type")
    if "charset" not in content_type:
        return None
    if _ONLY_UTF8.fullmatch(content_type):
        return "utf-8"
    message = Message()
    message["content-type"] = content_type
    return message.get_content_charset()


async def status_error(reply: Reply) -> ComponentError:
    status, start = reply.status, b""
    try:
        async for chunk in chunks(reply):
            start += chunk
            if len(start) > _ERROR_BYTES:
                break
    except (httpx.TransportError, StockpotError):
        pass  # the status is the news; the body would only have added to it
    body = clip(start[:8_000].decode(errors="replace").strip(), 1_000)
    reason = (reply.response.reason or "").encode("ascii", errors="ignore").decode()
    return ComponentError(
        f"{reply.request} answered {status} {reason}".strip() + (f": {body}" if body else "."),
        code="http_error",
        retry=status in (408, 429) or status >= 500,
        retry_after=_retry_after(reply.headers.get("retry-after", "").strip()),
        details={
            "status": status,
            "headers": {name: "***" if name in _CREDENTIALS else text for name, text in reply.headers.items()},
            "body": _error_body(reply, start),
        },
    )


def _error_body(reply: Reply, content: bytes) -> Json:
    """It is tried as JSON whatever it is labelled, since errors often are labelled wrongly."""
    try:
        text = decode(content, _charset(reply))
    except BadValue:
        text = content.decode(errors="replace")
    if len(content) > _ERROR_BYTES:
        return f"{text}…"
    with suppress(StockpotError):
        return loads(text)
    return text


def _retry_after(header: str) -> float | None:
    try:
        return float(header) if header.isdecimal() else parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        return None


def header_values(headers: dict[str, object]) -> dict[bytes, bytes]:
    """Headers as they go on the wire. Null leaves one out; a line break would start another, and is refused."""
    encoded = {}
    for name, value in headers.items():
        text = as_text(value).strip()
        if _CONTROL.search(name + text):
            raise BadValue(
                f"The header {preview(name)} holds a line break or a control character.", code="invalid_header"
            )
        if value is not None:
            encoded[name.encode()] = text.encode()
    return encoded
