"""The httpx client that components get. Its requests leave through the same sender as all others."""

from collections.abc import AsyncIterator

import aiohttp
import httpx

from stockpot.egress.sender import Sends, as_sent
from stockpot.egress.targets import Target
from stockpot.errors import BadValue
from stockpot.values import compression


class Transport(httpx.AsyncBaseTransport):
    """Closing it leaves the sender open, which all clients share."""

    def __init__(self, sender: Sends) -> None:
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
        headers, packing = httpx.Headers(response.raw_headers), ""
        if _is_beyond_httpx(headers.get("content-encoding", "")) and request.method != "HEAD":
            packing = headers.pop("content-encoding")
            headers.pop("content-length", None)
        return httpx.Response(response.status, headers=headers, stream=_Body(response, packing), extensions=reason)


def _is_beyond_httpx(packing: str) -> bool:
    """It needs another library for zstd, and unpacks Brotli with no bound on a piece."""
    return compression.is_known(packing) and not {"br", "zstd"}.isdisjoint(compression.codings(packing))


class _Body(httpx.AsyncByteStream):
    def __init__(self, response: aiohttp.ClientResponse, packing: str) -> None:
        self._response, self._packing = response, packing

    async def __aiter__(self) -> AsyncIterator[bytes]:
        try:
            async for piece in compression.unpacked(as_sent(self._response), self._packing):
                yield piece
        except BadValue as error:
            raise httpx.DecodingError(error.message) from None

    async def aclose(self) -> None:
        self._response.release()
