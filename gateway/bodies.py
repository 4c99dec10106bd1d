"""Reading request bodies: bounded, in any Unicode encoding, and as JSON whatever the Content-Type says."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import ConfigDict

from gateway.uploads import stream_body
from stockpot import api
from stockpot.secrets.sealing import masked_json
from stockpot.values import Json, limits, loads
from stockpot.values.text import decode


class Body(api.Shape):
    model_config = ConfigDict(extra="forbid", from_attributes=False)


async def read_body(request: Request) -> bytes:
    content = bytearray()
    async for chunk in stream_body(request, limits.VALUE_BYTES, "a body"):
        content += chunk
    return bytes(content)


class _ReadRequest(Request):
    def __init__(self, request: Request, content: bytes) -> None:
        request.scope["headers"] = [
            *((name, value) for name, value in request.scope["headers"] if name != b"content-type"),
            (b"content-type", b"application/json"),
        ]
        super().__init__(request.scope, request.receive)
        self._content = content
        self._value = loads(decode(content)) if content else None

    async def body(self) -> bytes:
        return self._content

    async def json(self) -> Json:
        return self._value


class _JsonRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def read_then_handle(request: Request) -> Response:
            response = await handle(_ReadRequest(request, await read_body(request)) if self.body_field else request)
            if response.media_type == "application/json" and hasattr(response, "body"):
                response.body = masked_json(bytes(response.body))
                if response.body:
                    response.headers["content-length"] = str(len(response.body))
            return response

        return read_then_handle


def new_router(tag: str) -> APIRouter:
    return APIRouter(tags=[tag], route_class=_JsonRoute)
