"""A client for the SDKs that are built on httpx2. Import this late, as they are."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack

import httpx2

from stockpot.egress import web
from stockpot.egress.sender import Sends
from stockpot.egress.targets import Target
from stockpot.values import limits, too_large

_OF_THE_PACKED_BODY = (b"content-encoding", b"content-length")


def client_over(transport: httpx2.AsyncBaseTransport) -> httpx2.AsyncClient:
    """It has no timeout, since the node has its own."""
    return httpx2.AsyncClient(transport=transport, headers=web.USUAL_HEADERS, timeout=None, trust_env=False)


class Transport(httpx2.AsyncBaseTransport):
    """Each request is a `web.exchange`, so it follows redirects as `http` does, and raises Stockpot's own errors.

    Closing it leaves the sender open, which all clients share.
    """

    def __init__(self, sender: Sends) -> None:
        self._sender = sender

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        content = await request.aread()
        sent = web.Request(request.method, Target.parse(str(request.url)), list(request.headers.raw), content)
        body = _Body()
        reply = await body.open(self._sender, sent)
        headers = [each for each in reply.response.raw_headers if each[0].lower() not in _OF_THE_PACKED_BODY]
        reason = {"reason_phrase": (reply.response.reason or "").encode(errors="replace")}
        return httpx2.Response(reply.status, headers=headers, stream=body, extensions=reason)


class _Body(httpx2.AsyncByteStream):
    """Unpacked here, where a piece has a bound."""

    async def open(self, sender: Sends, request: web.Request) -> web.Reply:
        self._exchange = AsyncExitStack()
        self._reply = await self._exchange.enter_async_context(web.exchange(sender, request))
        return self._reply

    async def __aiter__(self) -> AsyncIterator[bytes]:
        length = 0
        async with self._exchange:
            async for piece in web.chunks(self._reply):
                if (length := length + len(piece)) > limits.VALUE_BYTES:
                    raise too_large(f"The response to {self._reply.request}")
                yield piece

    async def aclose(self) -> None:
        await self._exchange.aclose()
