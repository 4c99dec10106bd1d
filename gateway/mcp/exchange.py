"""One HTTP request to the MCP server. Nothing of it is kept, so the next may go to any gateway."""

from fastapi import Response
from fastapi.responses import JSONResponse
from mcp.server.streamable_http_manager import StreamableHTTPSessionManager
from mcp.types import PARSE_ERROR
from starlette.types import Message, Receive, Scope, Send

from gateway.mcp.asker import Asker
from gateway.mcp.server import server_for
from stockpot.errors import StockpotError
from stockpot.values import dumps, limits, loads
from stockpot.values.text import decode


class Exchange(Response):
    def __init__(self, asker: Asker, content: bytes) -> None:
        super().__init__()
        self._asker, self._content = asker, content

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            # The SDK's own reader takes NaN, and has no limit on how much a small text may grow in memory.
            body = dumps(loads(decode(self._content))).encode() if self._content else b""
        except StockpotError as error:
            refusal = {"jsonrpc": "2.0", "id": None, "error": {"code": PARSE_ERROR, "message": error.message}}
            await JSONResponse(refusal, 400)(scope, receive, send)
            return
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        # With JSON replies, the SDK lets a call go on when its client has left.
        manager = StreamableHTTPSessionManager(
            server_for(self._asker),
            stateless=True,
            json_response=True,
            max_request_body_size=max(limits.VALUE_BYTES, len(body)),
        )
        async with manager.run():
            await manager.handle_request(scope, replay, send)
