"""Sends one request with aiohttp, which takes a fraction of the CPU of httpx. Its errors are httpx's."""

import os
import re
from collections.abc import AsyncIterable, AsyncIterator, Iterable
from functools import lru_cache
from typing import Protocol

import aiohttp
import httpx
from yarl import URL

from stockpot.egress.targets import Target

Body = bytes | AsyncIterable[bytes] | None

_TOKEN = re.compile(rb"[\w!#$%&'*+.^`|~-]+")
_LONGEST_HEADER = 2**16
_AUTOMATIC = frozenset({b"accept", b"accept-encoding", b"user-agent"})
_FAILURES = (aiohttp.ClientError, ValueError)


class Sends(Protocol):
    """A `Sender`, or what adds to each request before it hands it to one."""

    async def send(
        self,
        method: str,
        target: Target,
        headers: Iterable[tuple[bytes, bytes]],
        body: Body,
        connect_timeout: float | None,
        read_timeout: float | None = None,
    ) -> aiohttp.ClientResponse: ...


class Sender:
    def __init__(self, connector: aiohttp.BaseConnector, proxy: str | None = None) -> None:
        self.session = aiohttp.ClientSession(
            connector=connector,
            proxy=proxy,
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            max_line_size=_LONGEST_HEADER,
            max_field_size=_LONGEST_HEADER,
            middlewares=(_only_once,),
        )

    async def send(
        self,
        method: str,
        target: Target,
        headers: Iterable[tuple[bytes, bytes]],
        body: Body,
        connect_timeout: float | None,
        read_timeout: float | None = None,
    ) -> aiohttp.ClientResponse:
        """The response's body is still unread."""
        try:
            listed, named = _headers(headers)
            data = _checked(body, named.get(b"content-length"))
            # aiohttp adds the headers that it misses, and telling it not to has a cost.
            needs_no_type = b"content-type" in named or (data is None and method == "GET")
            is_complete = needs_no_type and named.keys() >= _AUTOMATIC
            return await self.session.request(
                method,
                URL(str(target), encoded=True),
                headers=listed,
                skip_auto_headers=None if is_complete else ("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
                data=data,
                allow_redirects=False,
                timeout=_timeout(connect_timeout, read_timeout),
            )
        except _FAILURES as error:
            raise _as_httpx_error(error) from None


async def as_sent(response: aiohttp.ClientResponse) -> AsyncIterator[bytes]:
    try:
        while chunk := await response.content.readany():
            yield chunk
    except _FAILURES as error:
        raise _as_httpx_error(error) from None


@lru_cache(maxsize=16)
def _timeout(connect: float | None, read: float | None) -> aiohttp.ClientTimeout:
    return aiohttp.ClientTimeout(sock_connect=connect, sock_read=read)


async def _only_once(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
    """aiohttp sends a request again on some of its own errors, but that is for the node's `retry` to decide."""
    try:
        return await send(request)
    except _FAILURES as error:
        raise _as_httpx_error(error) from None


def _headers(given: Iterable[tuple[bytes, bytes]]) -> tuple[list[tuple[str, str]], dict[bytes, str]]:
    """As a list, and by their names in lower case.

    Runs share connections, so no header may make a server mistake where one request ends and the next begins.
    """
    headers, named = [], dict[bytes, str]()
    for name, value in given:
        if not _TOKEN.fullmatch(name):
            raise httpx.LocalProtocolError(f"`{name.decode(errors='replace')}` is not a header's name")
        if (lower := name.lower()) != b"transfer-encoding":
            headers.append((name.decode(), text := value.decode()))
            named[lower] = f"{named[lower]}, {text}" if lower in named else text
    return headers, named


def _checked(body: Body, declared: str | None) -> Body:
    if isinstance(body, bytes | None):
        _check_length(len(body or b""), declared)
        return body or None
    return _streamed(body, declared)


async def _streamed(body: AsyncIterable[bytes], declared: str | None) -> AsyncIterator[bytes]:
    length = 0
    async for chunk in body:
        length += len(chunk)
        if declared and length > int(declared):
            break
        yield chunk
    _check_length(length, declared)


def _check_length(length: int, declared: str | None) -> None:
    if declared not in (None, str(length)):
        raise httpx.LocalProtocolError(f"its Content-Length of {declared} is not the length of its body")


def refused_by_proxy(status: int) -> httpx.ProxyError:
    hint = ". Check the user and the password in STOCKPOT_HTTP_PROXY." if status in (401, 407) else ""
    return httpx.ProxyError(f"the proxy answered {status}{hint}")


def _as_httpx_error(error: Exception) -> Exception:
    """In words of their own, since aiohttp's can hold the whole URL with the credentials in its query."""
    match error:
        case aiohttp.ConnectionTimeoutError():
            return httpx.ConnectTimeout("connecting took too long")
        case aiohttp.SocketTimeoutError():
            return httpx.ReadTimeout("the answer took too long")
        case aiohttp.ClientProxyConnectionError():
            return httpx.ProxyError(f"the proxy cannot be reached: {error.os_error}")
        case aiohttp.ClientHttpProxyError():
            return refused_by_proxy(error.status)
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
