"""Making an HTTP request on a recipe's behalf: redirects, bounded bodies, and errors that say whether to retry."""

import re
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from email.utils import parsedate_to_datetime

import httpx

from stockpot.context import Level
from stockpot.egress.fields import field_text
from stockpot.egress.messages import Reply, Request
from stockpot.egress.redirects import MOST_REDIRECTS, Redirects
from stockpot.egress.sender import Body, Sends, as_sent
from stockpot.egress.statuses import is_passing
from stockpot.egress.targets import Target
from stockpot.errors import BadValue, ComponentError, StockpotError
from stockpot.values import Json, clip, compression, labels, limits, loads, preview, too_large
from stockpot.values.text import charset_of, declared_in_html, decode

__all__ = ["Reply", "Request"]

USUAL_HEADERS = {
    b"Accept": b"*/*",
    b"Connection": b"keep-alive",
    b"User-Agent": b"stockpot",
    b"Accept-Encoding": b"gzip",
}
SECONDS_TO_CONNECT = 15

_ERROR_BYTES = limits.MIB
_CREDENTIALS = {"set-cookie", "authorization", "proxy-authorization", "authentication-info"}
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f]")


def request(method: str, target: Target, headers: dict[bytes, bytes], content: Body = None) -> Request:
    """With the usual headers, as far as `headers` has none of their names."""
    usual = {b"Host": target.netloc.encode(), **USUAL_HEADERS}
    if isinstance(content, bytes | None) and (content or method in ("POST", "PUT", "PATCH")):
        usual[b"Content-Length"] = b"%d" % len(content or b"")
    named = {name.lower() for name in headers}
    listed = [each for each in usual.items() if each[0].lower() not in named]
    return Request(method, target, [*listed, *headers.items()], content)


@asynccontextmanager
async def exchange(sender: Sends, request: Request, *, follow: bool = True) -> AsyncIterator[Reply]:
    """The reply, its body still unread. Network errors, also while reading, become ones that are retried."""
    try:
        reply, redirects, sent = await _send(sender, request), None, request
        try:
            for _ in range(MOST_REDIRECTS if follow and 300 < reply.status < 400 else 0):
                if (following := (redirects := redirects or Redirects()).after(sent, reply)) is None:
                    break
                reply.response.release()
                reply, sent = await _send(sender, redirects.with_cookies(following)), following
            yield reply
        finally:
            reply.response.release()
    except (httpx.LocalProtocolError, httpx.UnsupportedProtocol, httpx.InvalidURL, httpx.StreamConsumed) as error:
        raise ComponentError(f"{request} cannot be sent: {error}", code="invalid_request") from None
    except httpx.TransportError as error:
        reason = str(error) or type(error).__name__
        raise ComponentError(f"{request} failed: {reason}", code="network_error", retry=True) from None


async def _send(sender: Sends, request: Request) -> Reply:
    if authorization := request.target.authorization:
        request = request.with_header(b"Authorization", authorization)
    response = await sender.send(request.method, request.target, request.headers, request.content, SECONDS_TO_CONNECT)
    return Reply(request, response)


def chunks(reply: Reply) -> AsyncIterator[bytes]:
    """The body, unpacked. Servers put all sorts into `Content-Encoding`, so one that is unknown counts as none."""
    packing = reply.label("content-encoding")
    return _unpacked(reply, packing) if packing and compression.is_known(packing) else as_sent(reply.response)


async def _unpacked(reply: Reply, packing: str) -> AsyncIterator[bytes]:
    try:
        async for piece in compression.unpacked(as_sent(reply.response), packing):
            yield piece
    except BadValue as error:
        is_cut = error.code == "truncated_compression"
        message = f"The response to {reply.request}: {error.message}"
        raise ComponentError(message, code="network_error" if is_cut else "bad_response", retry=is_cut) from None


async def read_body(reply: Reply, log: Callable[[str, Level], None]) -> Json:
    """JSON parsed, other types as text, and null if it is empty."""
    text, media_type = await read_text(reply), labels.media_type(reply.label("content-type"))
    if not text:
        return None
    if media_type and not labels.is_json(media_type):
        return text
    try:
        return loads(text)
    except BadValue as error:
        if media_type:
            log(f"The response says {media_type}, but is kept as text. {error.message}", "warning")
        return text


async def read_text(reply: Reply) -> str:
    content = bytearray()
    async for chunk in chunks(reply):
        content += chunk
        if len(content) > limits.VALUE_BYTES:
            raise too_large(f"The response to {reply.request}")
    try:
        return _decoded(reply, bytes(content))
    except BadValue as error:
        hint = "To keep the bytes as they are, use `response: file`."
        raise BadValue(f"The response to {reply.request}: {error.message} {hint}", code=error.code) from None


def _decoded(reply: Reply, content: bytes) -> str:
    """A page that is UTF-8 is read as that, since a `<meta>` often outlives the encoding that it names."""
    content_type = reply.label("content-type")
    charset = charset_of(content_type) if "charset" in content_type else None
    try:
        return decode(content, charset)
    except BadValue:
        if charset or "html" not in content_type or not (in_page := declared_in_html(content)):
            raise
    return decode(content, in_page)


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
        retry=is_passing(status),
        retry_after=retry_after(reply.headers.get("retry-after", "")),
        details={
            "status": status,
            "headers": {name: "***" if name in _CREDENTIALS else text for name, text in reply.headers.items()},
            "body": _error_body(reply, start),
        },
    )


def _error_body(reply: Reply, content: bytes) -> Json:
    """It is tried as JSON whatever it is labelled, since errors often are labelled wrongly."""
    try:
        text = _decoded(reply, content)
    except BadValue:
        text = content.decode(errors="replace")
    if len(content) > _ERROR_BYTES:
        return f"{text}…"
    with suppress(StockpotError):
        return loads(text)
    return text


def retry_after(header: str) -> float | None:
    """In seconds from now."""
    header = header.strip()
    try:
        return float(header) if header.isdecimal() else parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        return None


def header_values(headers: dict[str, object]) -> dict[bytes, bytes]:
    """Headers as they go on the wire. Null leaves one out; a line break would start another, and is refused."""
    encoded = {}
    for name, value in headers.items():
        text = field_text(value, "headers", name).strip()
        if _CONTROL.search(name + text):
            raise BadValue(
                f"The header {preview(name)} holds a line break or a control character.", code="invalid_header"
            )
        if value is not None:
            encoded[name.encode()] = text.encode()
    return encoded
