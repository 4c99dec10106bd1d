"""Carries MCP between standard input and output and a gateway's `/mcp`, which keeps no session and only answers."""

import asyncio
import time
import uuid
from collections.abc import Awaitable, Callable
from typing import TypeAlias

import httpx
from mcp import types
from mcp.server.stdio import stdio_server
from mcp.shared import inbound
from mcp.shared.message import SessionMessage

from stockpot.client import error_of, http_options
from stockpot.errors import StockpotError, Unavailable

Reply: TypeAlias = types.JSONRPCResponse | types.JSONRPCError

_TIMEOUT = httpx.Timeout(120, connect=10)

SECONDS_TO_REPEAT = 20
_SECONDS_BETWEEN_TRIES = 0.5
_NOT_REPEATED = ("send_command", "push_recipe")  # they do not go by the header


class _Lost(Unavailable):
    """The request may have reached the gateway."""


class _Gateway:
    def __init__(self, http: httpx.AsyncClient, url: str, wait: float | None) -> None:
        self._http, self._url = http, url
        self._query = {} if wait is None else {"wait": wait}
        self._agreed: str | None = None

    async def ask(self, request: types.JSONRPCRequest) -> Reply:
        headers = self._headers(request)
        if request.method != "tools/call":
            return await self._post(request, headers)
        headers["idempotency-key"] = str(uuid.uuid4())
        try:
            return await self._post(request, headers)
        except _Lost as lost:
            if (request.params or {}).get("name") in _NOT_REPEATED:
                raise Unavailable(
                    f"The call may have been carried out, so check before you repeat it. {lost.message}"
                ) from None
        return await self._repeat(request, headers)

    async def _repeat(self, request: types.JSONRPCRequest, headers: dict[str, str]) -> Reply:
        deadline = time.monotonic() + SECONDS_TO_REPEAT
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_TRIES)
            try:
                return await self._post(request, headers)
            except StockpotError as error:
                if time.monotonic() >= deadline:
                    advice = "A run may have started, so look at `stockpot runs list` before you call this again."
                    raise Unavailable(f"The call was cut off. {advice} {error.message}") from None

    async def _post(self, request: types.JSONRPCRequest, headers: dict[str, str]) -> Reply:
        content = request.model_dump_json(by_alias=True, exclude_unset=True)
        try:
            response = await self._http.post(f"{self._url}/mcp", content=content, params=self._query, headers=headers)
        except httpx.RequestError as error:
            is_unsent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout)
            message = f"The gateway at {self._url} does not answer: {str(error) or type(error).__name__}"
            raise (Unavailable if is_unsent else _Lost)(message) from None
        if response.status_code in (502, 504):  # a proxy's word for the same
            raise _Lost(error_of(response).message)
        try:
            reply = types.jsonrpc_message_adapter.validate_json(response.content, by_name=False)
        except ValueError:
            reply = None
        if not isinstance(reply, Reply):
            raise error_of(response)
        if request.method == "initialize" and isinstance(reply, types.JSONRPCResponse):
            self._agreed = reply.result.get("protocolVersion")
        return reply.model_copy(update={"id": request.id})  # a refusal of the whole body has none

    def _headers(self, request: types.JSONRPCRequest) -> dict[str, str]:
        """Over HTTP, the protocol repeats parts of a message in headers."""
        params = request.params or {}
        meta = params.get("_meta")
        version = meta.get(types.PROTOCOL_VERSION_META_KEY) if isinstance(meta, dict) else None
        repeated = {
            inbound.MCP_PROTOCOL_VERSION_HEADER: version or self._agreed,
            inbound.MCP_METHOD_HEADER: request.method,
            inbound.MCP_NAME_HEADER: params.get(inbound.NAME_BEARING_METHODS.get(request.method, "")),
        }
        encoded = {name: inbound.encode_header_value(text) for name, text in repeated.items() if isinstance(text, str)}
        return {"content-type": "application/json", "accept": "application/json, text/event-stream", **encoded}


async def relay(url: str, api_key: str | None, wait: float | None) -> None:
    """Until the input ends, and what it asked has been answered. Raises at once if the gateway cannot be used."""
    async with httpx.AsyncClient(**http_options(url, api_key), timeout=_TIMEOUT) as http:
        gateway = _Gateway(http, url, wait)
        await gateway.ask(types.JSONRPCRequest(jsonrpc="2.0", id=0, method="ping"))
        calls: dict[types.RequestId, asyncio.Task[None]] = {}
        async with stdio_server() as (incoming, outgoing), outgoing, asyncio.TaskGroup() as tasks:
            async for each in incoming:
                match each.message if isinstance(each, SessionMessage) else None:
                    case types.JSONRPCRequest() as request:
                        calls = {id: call for id, call in calls.items() if not call.done()}
                        calls[request.id] = tasks.create_task(_answer(gateway, request, outgoing.send))
                    case types.JSONRPCNotification(
                        method="notifications/cancelled", params={"requestId": str() | int() as id}
                    ) if id in calls:
                        calls[id].cancel()


async def _answer(
    gateway: _Gateway, request: types.JSONRPCRequest, send: Callable[[SessionMessage], Awaitable[None]]
) -> None:
    try:
        reply = await gateway.ask(request)
    except StockpotError as error:
        data = types.ErrorData(code=types.INTERNAL_ERROR, message=error.message, data={"code": error.code})
        reply = types.JSONRPCError(jsonrpc="2.0", id=request.id, error=data)
    await send(SessionMessage(reply))
