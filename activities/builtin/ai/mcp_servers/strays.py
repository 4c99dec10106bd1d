"""A JSON reply that is no answer to its request. The SDK would drop it, and wait on for one that cannot come."""

from collections.abc import AsyncIterator

import httpx2
from mcp import types

from stockpot.values import Json, dumps, preview


class Answering(httpx2.AsyncByteStream):
    """The body, or an error in place of a stray."""

    def __init__(self, stream: httpx2.AsyncByteStream, id: Json) -> None:
        self._stream, self._id = stream, id

    async def __aiter__(self) -> AsyncIterator[bytes]:
        content = b"".join([piece async for piece in self._stream])
        if flaw := _flaw_of(content, self._id):
            error = {"code": types.INVALID_REQUEST, "message": flaw}
            content = dumps({"jsonrpc": "2.0", "id": self._id, "error": error}).encode()
        yield content

    async def aclose(self) -> None:
        await self._stream.aclose()


def _flaw_of(content: bytes, id: Json) -> str | None:
    try:
        message = types.jsonrpc_message_adapter.validate_json(content, by_name=False)
    except ValueError:
        return None  # the SDK reports this itself
    if isinstance(message, types.JSONRPCRequest | types.JSONRPCNotification):
        return f"It sent the message {preview(message.method)} in place of an answer."
    if isinstance(message, types.JSONRPCResponse) and str(message.id) != str(id):
        return f"It answered with the id {preview(message.id)}, but the request had {preview(id)}."
    return None
