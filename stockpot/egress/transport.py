"""The httpx client that components get. Its requests leave through the same sender as all others."""

from collections.abc import AsyncIterator

import aiohttp
import httpx

from stockpot.egress.sender import Sender, next_chunk
from stockpot.egress.targets import Target


class Transport(httpx.AsyncBaseTransport):
    """It outlives the clients that use it: closing one of them leaves it open."""

    def __init__(self, sender: Sender) -> None:
        self._sender = sender

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        timeout, stream = request.extensions.get("timeout", {}), request.stream
        assert isinstance(stream, httpx.AsyncByteStream)
        body = request.read() if isinstance(stream, httpx.ByteStream) else stream
        response = await self._sender.send(
            request.method,
            Target.of(request.url),
            request.headers.raw,
            body,
            timeout.get("connect"),
            timeout.get("read"),
        )
        reason = {"reason_phrase": (response.reason or "").encode(errors="replace")}
        return httpx.Response(response.status, headers=response.raw_headers, stream=_Body(response), extensions=reason)


class _Body(httpx.AsyncByteStream):
    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self._response = response

    async def __aiter__(self) -> AsyncIterator[bytes]:
        while chunk := await next_chunk(self._response):
            yield chunk

    async def aclose(self) -> None:
        self._response.release()
