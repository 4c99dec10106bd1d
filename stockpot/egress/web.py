"""Making an HTTP request on a recipe's behalf: redirects, bounded bodies, and errors that say whether to retry."""

import time
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from email.utils import parsedate_to_datetime

import httpx

from stockpot.errors import BadValue, ComponentError, StockpotError
from stockpot.values import as_text, clip, limits, preview, too_large
from stockpot.values.text import decode

_REDIRECTS = 10
_HARMLESS_HEADERS = {"accept", "accept-encoding", "content-length", "content-type", "host", "user-agent"}


def parse_url(url: str, base: httpx.URL | None = None) -> httpx.URL:
    try:
        parsed = base.join(url.strip()) if base else httpx.URL(url.strip())
        is_usable = parsed.scheme in ("http", "https") and parsed.host and 0 < (parsed.port or 80) < 65_536
    except (httpx.InvalidURL, ValueError):
        is_usable = False
    if not is_usable or "%" in parsed.netloc.decode():
        hint = " An inserted value is percent-encoded unless it is marked `| safe`." if "%" in url else ""
        raise BadValue(f"{preview(url)} is not an http:// or https:// URL.{hint}", code="invalid_url")
    return parsed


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
            await response.aclose()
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


async def chunks(response: httpx.Response) -> AsyncIterator[bytes]:
    """The body, unpacked a bounded piece at a time, since a small response can unpack to a huge one."""
    if response.headers.get("content-encoding", "").lower() not in ("gzip", "x-gzip", "deflate"):
        async for chunk in response.aiter_raw():
            yield chunk
        return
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
        return decode(bytes(content), response.charset_encoding)
    except BadValue as error:
        hint = "To keep the bytes as they are, use `response: file`."
        raise BadValue(f"The response to {shown(response.request)}: {error.message} {hint}", code=error.code) from None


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
        if any(ord(character) < 32 and character != "\t" for character in name + text):
            raise BadValue(
                f"The header {preview(name)} holds a line break or a control character.", code="invalid_header"
            )
        if value is not None:
            encoded[name.encode()] = text.encode()
    return encoded
