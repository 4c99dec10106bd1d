"""Sends httpx's requests with aiohttp, which takes a fraction of the CPU of httpx's own transport."""

import os
import re
from collections.abc import AsyncIterator
from functools import lru_cache

import aiohttp
import httpx
from yarl import URL

_TOKEN = re.compile(rb"[\w!#$%&'*+.^`|~-]+")
_LONGEST_HEADER = 2**16
_AUTOMATIC = frozenset({b"accept", b"accept-encoding", b"user-agent"})
_FAILURES = (aiohttp.ClientError, ValueError)


class Transport(httpx.AsyncBaseTransport):
    """It outlives the clients that use it: closing one of them leaves it open."""

    def __init__(self, connector: aiohttp.BaseConnector) -> None:
        self.session = aiohttp.ClientSession(
            connector=connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            max_line_size=_LONGEST_HEADER,
            max_field_size=_LONGEST_HEADER,
            middlewares=(_only_once,),
        )

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        url, timeout = request.url, request.extensions.get("timeout", {})
        try:
            headers, named = _headers(request)
            body = _body(request, named)
            # aiohttp adds the headers that it misses, and telling it not to has a cost.
            needs_no_type = b"content-type" in named or (body is None and request.method == "GET")
            is_complete = needs_no_type and named >= _AUTOMATIC
            response = await self.session.request(
                request.method,
                URL(f"{url.scheme}://{url.netloc.decode()}{url.raw_path.decode()}", encoded=True),
                headers=headers,
                skip_auto_headers=None if is_complete else ("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
                data=body,
                allow_redirects=False,
                timeout=_timeout(timeout.get("connect"), timeout.get("read")),
            )
        except _FAILURES as error:
            raise _as_httpx_error(error) from None
        reason = {"reason_phrase": (response.reason or "").encode(errors="replace")}
        return httpx.Response(response.status, headers=response.raw_headers, stream=_Body(response), extensions=reason)


@lru_cache(maxsize=16)
def _timeout(connect: float | None, read: float | None) -> aiohttp.ClientTimeout:
    return aiohttp.ClientTimeout(sock_connect=connect, sock_read=read)


async def _only_once(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
    """aiohttp sends a request again on some of its own errors, but that is for the node's `retry` to decide."""
    try:
        return await send(request)
    except _FAILURES as error:
        raise _as_httpx_error(error) from None


class _Body(httpx.AsyncByteStream):
    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self._response = response

    async def __aiter__(self) -> AsyncIterator[bytes]:
        content = self._response.content
        try:
            while chunk := await content.readany():
                yield chunk
        except _FAILURES as error:
            raise _as_httpx_error(error) from None

    async def aclose(self) -> None:
        self._response.release()


def _headers(request: httpx.Request) -> tuple[list[tuple[str, str]], set[bytes]]:
    """With their names in lower case.

    Runs share connections, so no header may make a server mistake where one request ends and the next begins.
    """
    headers, named = [], set()
    for name, value in request.headers.raw:
        if not _TOKEN.fullmatch(name):
            raise httpx.LocalProtocolError(f"`{name.decode(errors='replace')}` is not a header's name")
        if (lower := name.lower()) != b"transfer-encoding":
            headers.append((name.decode(), value.decode()))
            named.add(lower)
    return headers, named


def _body(request: httpx.Request, named: set[bytes]) -> bytes | AsyncIterator[bytes] | None:
    declared = request.headers["content-length"] if b"content-length" in named else None
    if not isinstance(request.stream, httpx.ByteStream):
        return _streamed(request, declared)
    content = request.read()
    _check_length(len(content), declared)
    return content or None


async def _streamed(request: httpx.Request, declared: str | None) -> AsyncIterator[bytes]:
    assert isinstance(request.stream, httpx.AsyncByteStream)
    length = 0
    async for chunk in request.stream:
        length += len(chunk)
        if declared and length > int(declared):
            break
        yield chunk
    _check_length(length, declared)


def _check_length(length: int, declared: str | None) -> None:
    if declared not in (None, str(length)):
        raise httpx.LocalProtocolError(f"its Content-Length of {declared} is not the length of its body")


def _as_httpx_error(error: Exception) -> Exception:
    """In words of their own, since aiohttp's can hold the whole URL with the credentials in its query."""
    match error:
        case aiohttp.ConnectionTimeoutError():
            return httpx.ConnectTimeout("connecting took too long")
        case aiohttp.SocketTimeoutError():
            return httpx.ReadTimeout("the answer took too long")
        case aiohttp.ClientConnectorError():
            return httpx.ConnectError(str(error.os_error))
        case aiohttp.ClientOSError():
            return httpx.ReadError(os.strerror(error.errno) if error.errno else "the connection was lost")
        case aiohttp.ClientResponseError():
            return httpx.RemoteProtocolError(f"the answer is not HTTP: {error.message}")
        case aiohttp.NonHttpUrlClientError():
            return httpx.UnsupportedProtocol("the URL is not an http:// or https:// one")
        case aiohttp.InvalidURL():
            return httpx.InvalidURL(f"the host {error.description or 'is not valid'}")
        case aiohttp.ClientError(__cause__=httpx.LocalProtocolError() | httpx.StreamError() as cause):
            return cause
        case aiohttp.ClientError():
            return httpx.RemoteProtocolError("the connection closed before the answer was complete")
    return httpx.LocalProtocolError(str(error))
