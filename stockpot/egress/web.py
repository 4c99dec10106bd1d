"""Making an HTTP request on a recipe's behalf: redirects, bounded bodies, and errors that say whether to retry."""

import re
import time
import zlib
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager
from email.utils import parsedate_to_datetime

import httpx

from stockpot.errors import BadValue, ComponentError, StockpotError
from stockpot.values import as_text, clip, limits, preview, too_large
from stockpot.values.text import decode

USUAL_HEADERS = {
    b"Accept": b"*/*",
    b"Connection": b"keep-alive",
    b"User-Agent": b"stockpot",
    b"Accept-Encoding": b"gzip",
}

_REDIRECTS = 10
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f]")
_ONLY_UTF8 = re.compile(r"[\w.+-]+/[\w.+-]+; ?charset=utf-8")
_NOTHING = httpx.ByteStream(b"")
_HARMLESS_HEADERS = {"accept", "accept-encoding", "content-length", "content-type", "host", "user-agent"}


def parse_url(url: str, base: httpx.URL | None = None) -> httpx.URL:
    try:
        parsed = base.join(url.strip()) if base else httpx.URL(url.strip())
        is_usable = parsed.scheme in ("http", "https") and parsed.host and 0 < (parsed.port or 80) < 65_536
    except (httpx.InvalidURL, ValueError):
        is_usable = False
    if not is_usable or b"%" in parsed.raw_host:
        hint = " An inserted value is percent-encoded unless it is marked `| safe`." if "%" in url else ""
        raise BadValue(f"{preview(url)} is not an http:// or https:// URL.{hint}", code="invalid_url")
    return parsed


def request(
    method: str, url: httpx.URL, headers: dict[bytes, bytes], content: bytes | AsyncIterable[bytes] | None = None
) -> httpx.Request:
    """What a new client's `build_request` gives, without its many passes over the headers."""
    named = {name.lower() for name in headers}
    first, last = {b"Host": url.netloc}, {}
    if isinstance(content, bytes) and content:
        last[b"Content-Length"] = b"%d" % len(content)
    elif not content and method in ("POST", "PUT", "PATCH"):
        first[b"Content-Length"] = b"0"
    listed = [each for each in (first | USUAL_HEADERS).items() if each[0].lower() not in named]
    listed += headers.items()
    if b"content-length" not in named:
        listed += last.items()
    if content is not None and not isinstance(content, bytes):
        return httpx.Request(method, url, headers=listed, content=content)
    built = httpx.Request(method, url, headers=listed, stream=httpx.ByteStream(content) if content else _NOTHING)
    built.read()
    return built


def same_origin(one: httpx.URL, other: httpx.URL) -> bool:
    return (one.scheme, one.host, one.port) == (other.scheme, other.host, other.port)


def shown(request: httpx.Request) -> str:
    """The request without the parts of its URL that tend to hold credentials."""
    url = request.url
    return clip(f"{request.method} {url.scheme}://{url.netloc.decode()}{url.raw_path.decode().partition('?')[0]}", 300)


@asynccontextmanager
async def exchange(
    client: httpx.AsyncClient, request: httpx.Request, *, follow: bool = True
) -> AsyncIterator[httpx.Response]:
    """The response, its body still unread. Network errors, also while reading, become ones that are retried."""
    try:
        response = await client.send(request, stream=True)
        for _ in range(_REDIRECTS if follow else 0):
            if response.next_request is None:
                break
            await response.aclose()
            response = await client.send(_redirected(response.request, response.next_request), stream=True)
        try:
            yield response
        finally:
            if not response.is_closed:
                await response.aclose()
            response.stream = _NOTHING  # httpx's points back at it, which would leave both to the garbage collector
    except (httpx.LocalProtocolError, httpx.UnsupportedProtocol, httpx.InvalidURL, httpx.StreamConsumed) as error:
        raise ComponentError(f"{shown(request)} cannot be sent: {error}", code="invalid_request") from None
    except httpx.TransportError as error:
        reason = str(error) or type(error).__name__
        raise ComponentError(f"{shown(request)} failed: {reason}", code="network_error", retry=True) from None


def _redirected(before: httpx.Request, after: httpx.Request) -> httpx.Request:
    """Any header of the user's may be a credential, so none of them follows a redirect to another origin."""
    if not same_origin(before.url, after.url):
        for name in set(after.headers) - _HARMLESS_HEADERS:
            del after.headers[name]
    return after


def chunks(response: httpx.Response) -> AsyncIterator[bytes]:
    """The body, unpacked a bounded piece at a time, since a small response can unpack to a huge one."""
    headers = response.headers
    is_packed = "content-encoding" in headers and headers["content-encoding"].lower() in ("gzip", "x-gzip", "deflate")
    return _unpacked(response) if is_packed else response.aiter_raw()


async def _unpacked(response: httpx.Response) -> AsyncIterator[bytes]:
    unpacker, started = zlib.decompressobj(zlib.MAX_WBITS | 32), False
    try:
        async for packed in response.aiter_raw():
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


async def read_text(response: httpx.Response) -> str:
    content = bytearray()
    async for chunk in chunks(response):
        content += chunk
        if len(content) > limits.VALUE_BYTES:
            raise too_large(f"The response to {shown(response.request)}")
    try:
        return decode(bytes(content), _charset(response))
    except BadValue as error:
        hint = "To keep the bytes as they are, use `response: file`."
        raise BadValue(f"The response to {shown(response.request)}: {error.message} {hint}", code=error.code) from None


def _charset(response: httpx.Response) -> str | None:
    """httpx reads it with the parser for e-mail, which the two usual cases can do without."""
    content_type = response.headers.get("content-type", "").lower()
    if "charset" not in content_type:
        return None
    return "utf-8" if _ONLY_UTF8.fullmatch(content_type) else response.charset_encoding


async def status_error(response: httpx.Response) -> ComponentError:
    status, start = response.status_code, b""
    try:
        async for chunk in chunks(response):
            start += chunk
            if len(start) > 8_000:
                break
    except (httpx.TransportError, StockpotError):
        pass  # the status is the news; the body would only have added to it
    body = clip(start[:8_000].decode(errors="replace").strip(), 1_000)
    return ComponentError(
        f"{shown(response.request)} answered {status} {response.reason_phrase}".strip()
        + (f": {body}" if body else "."),
        code="http_error",
        retry=status in (408, 429) or status >= 500,
        retry_after=_retry_after(response.headers.get("retry-after", "").strip()),
    )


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
