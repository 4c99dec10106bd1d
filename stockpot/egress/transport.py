"""Sends httpx's requests with aiohttp, which takes a fraction of the CPU of httpx's own transport."""

import os
import re
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager

import aiohttp
import httpx
from yarl import URL

_TOKEN = re.compile(rb"[\w!#$%&'*+.^`|~-]+")
_LONGEST_HEADER = 2**16


class Transport(httpx.AsyncBaseTransport):
    """It outlives the clients that use it: closing one of them leaves it open."""

    def __init__(self, connector: aiohttp.BaseConnector) -> None:
        self.session = aiohttp.ClientSession(
            connector=connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            auto_decompress=False,
            skip_auto_headers=("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
            max_line_size=_LONGEST_HEADER,
            max_field_size=_LONGEST_HEADER,
            middlewares=(_only_once,),
        )

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        url, timeout = request.url, request.extensions.get("timeout", {})
        with _as_httpx_errors():
            response = await self.session.request(
                request.method,
                URL(f"{url.scheme}://{url.netloc.decode()}{url.raw_path.decode()}", encoded=True),
                headers=_headers(request),
                data=_body(request),
                allow_redirects=False,
                timeout=aiohttp.ClientTimeout(sock_connect=timeout.get("connect"), sock_read=timeout.get("read")),
            )
        reason = {"reason_phrase": (response.reason or "").encode(errors="replace")}
        return httpx.Response(response.status, headers=response.raw_headers, stream=_Body(response), extensions=reason)


async def _only_once(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
    """aiohttp sends a request again on some of its own errors, but that is for the node's `retry` to decide."""
    with _as_httpx_errors():
        return await send(request)


class _Body(httpx.AsyncByteStream):
    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self._response = response

    async def __aiter__(self) -> AsyncIterator[bytes]:
        with _as_httpx_errors():
            async for chunk in self._response.content.iter_any():
                yield chunk

    async def aclose(self) -> None:
        self._response.release()


def _headers(request: httpx.Request) -> list[tuple[str, str]]:
    """Runs share connections, so no header may make a server mistake where one request ends and the next begins."""
    headers = []
    for name, value in request.headers.raw:
        if not _TOKEN.fullmatch(name):
            raise httpx.LocalProtocolError(f"`{name.decode(errors='replace')}` is not a header's name")
        if name.lower() != b"transfer-encoding":
            headers.append((name.decode(), value.decode()))
    return headers


def _body(request: httpx.Request) -> bytes | AsyncIterator[bytes] | None:
    declared = request.headers.get("content-length")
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


@contextmanager
def _as_httpx_errors() -> Iterator[None]:
    """In words of their own, since aiohttp's can hold the whole URL with the credentials in its query."""
    try:
        yield
    except aiohttp.ConnectionTimeoutError:
        raise httpx.ConnectTimeout("connecting took too long") from None
    except aiohttp.SocketTimeoutError:
        raise httpx.ReadTimeout("the answer took too long") from None
    except aiohttp.ClientConnectorError as error:
        raise httpx.ConnectError(str(error.os_error)) from None
    except aiohttp.ClientOSError as error:
        raise httpx.ReadError(os.strerror(error.errno) if error.errno else "the connection was lost") from None
    except aiohttp.ClientResponseError as error:
        raise httpx.RemoteProtocolError(f"the answer is not HTTP: {error.message}") from None
    except aiohttp.NonHttpUrlClientError:
        raise httpx.UnsupportedProtocol("the URL is not an http:// or https:// one") from None
    except aiohttp.InvalidURL as error:
        raise httpx.InvalidURL(f"the host {error.description or 'is not valid'}") from None
    except aiohttp.ClientError as error:
        if isinstance(error.__cause__, httpx.LocalProtocolError | httpx.StreamError):
            raise error.__cause__ from None
        raise httpx.RemoteProtocolError("the connection closed before the answer was complete") from None
    except ValueError as error:
        raise httpx.LocalProtocolError(str(error)) from None
