"""The HTTP beneath the SDK. The SDK turns every failure into a vague error of its own, so the real one is kept here."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from typing import Self

import aiohttp
import httpx2

from activities.builtin.ai.mcp_servers.strays import Answering
from stockpot import ComponentError, Context
from stockpot.egress import web
from stockpot.egress.redirects import Redirects
from stockpot.egress.second_client import Transport
from stockpot.egress.sender import Body, Sends
from stockpot.egress.targets import Target
from stockpot.errors import LimitExceeded, StockpotError
from stockpot.values import Json, clip, limits, read_as, without_lone_surrogates

_SECONDS_TO_CLOSE = 2
_MOST_PARTS = 2 * limits.JSON_PARTS  # a result often comes twice, the second time as text


class Endpoint(httpx2.AsyncBaseTransport):
    """For one session."""

    def __init__(self, sender: Sends, target: Target, headers: dict[bytes, bytes], idempotency_key: str) -> None:
        self.url, self.headers = str(target), headers
        if target.authorization:
            self.headers = headers | {b"Authorization": target.authorization}
        self.failure: StockpotError | None = None
        """What has ended the session."""
        self.refusal: _Refusal | None = None
        """The last request's status, if that was left to the SDK, which may know a way on."""
        self._beneath, self._key = Transport(_Strict(sender)), idempotency_key

    @classmethod
    async def of(
        cls, ctx: Context, connection: str | None, url: str = "", headers: dict[str, Json] | None = None
    ) -> Self:
        encoded = web.header_values(headers or {})
        if connection is None:
            return cls(ctx._sender, Target.parse(url), encoded, ctx.idempotency_key)
        connected = await ctx._connected(connection)
        return cls(connected, connected.target_of(url), encoded, ctx.idempotency_key)

    def __str__(self) -> str:
        """Without the query, which tends to hold credentials."""
        return clip(self.url.partition("?")[0], 300)

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        if request.method == "POST":
            return await self._post(request)
        if request.method == "DELETE":
            with suppress(StockpotError, TimeoutError):  # the outcome is known, and must not be lost over this
                async with asyncio.timeout(_SECONDS_TO_CLOSE):
                    await (await self._beneath.handle_async_request(request)).aclose()
            return httpx2.Response(204)
        if "last-event-id" not in request.headers:  # the stream for news, of which one call needs none
            return httpx2.Response(405)
        return await self._send(request)

    async def _post(self, request: httpx2.Request) -> httpx2.Response:
        message = read_as(None, await request.aread())
        method, is_request = message.get("method"), message.keys() >= {"id", "method"}
        if method == "tools/call":
            request.headers.setdefault("Idempotency-Key", self._key)
        if self.failure is None:
            self.refusal = None
            try:
                return await self._send(request, message["id"] if is_request else None)
            except StockpotError as error:
                if isinstance(error, _Refusal) and not error.is_final_for(method):
                    self.refusal = error
                    return httpx2.Response(error.details["status"], json=error.details["body"])
                self.failure = error
        if is_request:
            raise httpx2.ConnectError(self.failure.code)
        return httpx2.Response(202)  # the next request fails in its place

    async def _send(self, request: httpx2.Request, id: Json = None) -> httpx2.Response:
        response = await self._beneath.handle_async_request(request)
        assert isinstance(response.stream, httpx2.AsyncByteStream)
        response.stream = _Lines(response.stream, self)
        if id is not None and response.headers.get("content-type", "").lower().startswith("application/json"):
            response.stream = Answering(response.stream, id)
        return response


class _Refusal(ComponentError):
    details: dict[str, Json]

    def is_final_for(self, method: str | None) -> bool:
        status = self.details["status"]
        if method == "server/discover":  # older servers refuse it in all sorts of ways, and are then asked anew
            return status in (401, 429) or status > 501
        return self.retry or status in (401, 403)


class _Strict:
    """Raises for a status that is an error, and for a redirect that would lose the message or the session."""

    def __init__(self, sender: Sends) -> None:
        self._sender = sender

    async def send(
        self,
        method: str,
        target: Target,
        headers: Iterable[tuple[bytes, bytes]],
        body: Body,
        connect_timeout: float | None,
        read_timeout: float | None = None,
    ) -> aiohttp.ClientResponse:
        request = web.Request(method, target, list(headers), body)
        response = await self._sender.send(method, target, request.headers, body, connect_timeout, read_timeout)
        try:
            await _check(web.Reply(request, response))
        except BaseException:
            response.release()
            raise
        return response


async def _check(reply: web.Reply) -> None:
    request = reply.request
    if reply.is_success:
        return
    if following := Redirects().after(request, reply):
        if (following.method, following.target.origin) == (request.method, request.target.origin):
            return
        elsewhere = clip(str(following.target).partition("?")[0], 300)
        message = f"{request} was redirected to {elsewhere}. If that is the MCP server, use it as the URL."
        raise ComponentError(message, code="not_mcp_server")
    error = await web.status_error(reply)
    hint = " Check the credential, which goes in a `connection` or in `headers`." if reply.status == 401 else ""
    raise _Refusal(
        error.message + hint, code=error.code, retry=error.retry, retry_after=error.retry_after, details=error.details
    )


class _Lines(httpx2.AsyncByteStream):
    """A body in whole lines, made fit for the SDK's parser, which has no limits and refuses half an emoji."""

    def __init__(self, stream: httpx2.AsyncByteStream, endpoint: Endpoint) -> None:
        self._stream, self._endpoint = stream, endpoint

    async def __aiter__(self) -> AsyncIterator[bytes]:
        held, parts = bytearray(), 0
        try:
            async for piece in self._stream:
                if (parts := parts + piece.count(b"[") + piece.count(b"{")) > _MOST_PARTS:
                    raise LimitExceeded("")
                if end := max(piece.rfind(b"\n"), piece.rfind(b"\r")) + 1:
                    yield without_lone_surrogates(bytes(held) + piece[:end])
                    held.clear()
                held += piece[end:]
            yield without_lone_surrogates(bytes(held))
        except StockpotError as error:
            if isinstance(error, ComponentError) and error.retry:  # the SDK may be able to resume the stream
                raise httpx2.ReadError(error.code) from None
            self._endpoint.failure = self._too_large() if isinstance(error, LimitExceeded) else error
            raise httpx2.SSEError(error.code) from None

    def _too_large(self) -> LimitExceeded:
        return LimitExceeded(
            f"The answer of {self._endpoint} is over the limit of {limits.VALUE_BYTES // limits.MIB} MiB, or of "
            f"{_MOST_PARTS:,} lists and objects. Ask the tool for less, or for a link that `http` can fetch."
        )

    async def aclose(self) -> None:
        await self._stream.aclose()
