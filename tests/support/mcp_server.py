"""A real MCP server, made with the official SDK and served on loopback.

with McpServer(token="s3cret", tools={"double": lambda n: {"twice": 2 * n}}) as server:
    ...  # server.url, server.calls
"""

import asyncio
import inspect
import json
import socket
import threading
from dataclasses import dataclass

import uvicorn
from mcp import types
from mcp.server import Server
from starlette.responses import JSONResponse

from tests.support.waiting import eventually


def add(a: int, b: int):
    """Adds two numbers."""
    return {"sum": a + b}


def echo(text: str):
    """Gives its text back."""
    return text


def refuse(reason: str):
    """Fails."""
    raise ValueError(reason)


_TYPES = {int: "integer", float: "number", str: "string", bool: "boolean", list: "array", dict: "object"}


@dataclass
class Call:
    name: str
    arguments: dict
    headers: dict
    version: str


class McpServer:
    """A tool is a function, `async` or plain. It gives text, a structured result, or a `CallToolResult`, or raises.

    With `is_old` it knows only the versions that begin with a handshake, and keeps sessions.
    """

    def __init__(self, *, tools=None, token=None, is_old=False, json_replies=False, page_size=100):
        self.tools = {"add": add, "echo": echo, "refuse": refuse} | (tools or {})
        self.token, self.is_old, self.page_size = token, is_old, page_size
        self.calls, self.canceled, self.sessions, self.closed = [], [], set(), set()
        server = Server("sample", on_list_tools=self._list, on_call_tool=self._call)
        self._app = server.streamable_http_app(json_response=json_replies)
        self._socket = socket.create_server(("127.0.0.1", 0))
        self.origin = f"http://127.0.0.1:{self._socket.getsockname()[1]}"
        self.url = f"{self.origin}/mcp"
        config = uvicorn.Config(self._serve, interface="asgi3", log_config=None, timeout_graceful_shutdown=1)
        self._uvicorn = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._uvicorn.run, args=([self._socket],), daemon=True)

    def __enter__(self):
        self._thread.start()
        eventually(lambda: self._uvicorn.started)
        return self

    def __exit__(self, *_):
        self._uvicorn.should_exit = True
        self._thread.join()

    async def _serve(self, scope, receive, send):
        headers = {name.decode(): value.decode() for name, value in scope.get("headers", ())}
        app = self._app
        if scope["type"] == "http" and self.token and headers.get("authorization") != f"Bearer {self.token}":
            app = JSONResponse({"error": "invalid_token"}, 401, {"WWW-Authenticate": "Bearer"})
        elif self.is_old and headers.get("mcp-protocol-version", "") >= "2026":
            app = JSONResponse({"jsonrpc": "2.0", "id": None, "error": {"code": -32000, "message": "No session"}}, 400)
        elif scope.get("method") == "DELETE":
            self.closed.add(headers.get("mcp-session-id"))
        elif session := headers.get("mcp-session-id"):
            self.sessions.add(session)
        await app(scope, receive, send)

    async def _list(self, _context, params):
        start = int(params.cursor) if params and params.cursor else 0
        end = start + self.page_size
        return types.ListToolsResult(
            tools=[_described(*each) for each in list(self.tools.items())[start:end]],
            next_cursor=str(end) if end < len(self.tools) else None,
        )

    async def _call(self, context, params):
        name, arguments = params.name, params.arguments or {}
        self.calls.append(Call(name, arguments, dict(context.request.headers), context.protocol_version))
        try:
            if name not in self.tools:
                raise ValueError(f"Unknown tool: {name}")
            result = self.tools[name](**arguments)
            result = await result if inspect.isawaitable(result) else result
        except asyncio.CancelledError:
            self.canceled.append(name)
            raise
        except (TypeError, ValueError) as error:
            return types.CallToolResult(content=[types.TextContent(text=str(error))], is_error=True)
        if isinstance(result, types.CallToolResult):
            return result
        if isinstance(result, str):
            return types.CallToolResult(content=[types.TextContent(text=result)])
        return types.CallToolResult(content=[types.TextContent(text=json.dumps(result))], structured_content=result)


def _described(name, function):
    parameters = inspect.signature(function).parameters.values()
    schema = {
        "type": "object",
        "properties": {
            each.name: {"type": _TYPES[each.annotation]} if each.annotation in _TYPES else {} for each in parameters
        },
        "required": [each.name for each in parameters if each.default is each.empty],
    }
    return types.Tool(name=name, description=inspect.getdoc(function), input_schema=schema)
