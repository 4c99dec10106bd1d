"""`/mcp`: what a request must pass before the MCP server sees it, which is what it must pass for the API."""

import asyncio
from functools import cache
from importlib import import_module
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, Query, Request, Response

from gateway.bodies import read_body
from gateway.dependencies import App, IdempotencyKey, Reader, Watch
from gateway.mcp.asker import DEFAULT_WAIT, LONGEST_WAIT, Asker
from stockpot.errors import Forbidden
from stockpot.loading.extras import importing
from stockpot.values import preview

_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_PORTS = {"http": 80, "https": 443}


async def _refuse_other_sites(request: Request, app: App) -> None:
    """`Host` is not compared with it: a page that has rebound its name to this address sends that name in both."""
    own = _origin_of(app.settings.public_url)
    for origin in request.headers.getlist("origin"):
        found = _origin_of(origin)
        if found is None or not (found == own or found[1] in _LOOPBACK):
            raise Forbidden(
                f"A page of {preview(origin)} may not use /mcp. `Origin` must be that of STOCKPOT_PUBLIC_URL, "
                "be on loopback, or be left out."
            )


def _origin_of(url: str) -> tuple[str, str | None, int] | None:
    try:
        parts = urlsplit(url)
        return parts.scheme, parts.hostname, parts.port or _PORTS[parts.scheme]
    except (ValueError, KeyError):
        return None


router = APIRouter(include_in_schema=False, dependencies=[Depends(_refuse_other_sites)])


@router.api_route("/mcp", methods=["POST", "GET", "DELETE"])
@router.api_route("/mcp/", methods=["POST", "GET", "DELETE"])
async def speak_mcp(
    request: Request,
    app: App,
    who: Reader,
    watcher: Watch,
    wait: Annotated[float, Query(ge=0, le=LONGEST_WAIT)] = DEFAULT_WAIT,
    key: IdempotencyKey = None,
) -> Response:
    content = await read_body(request)
    await asyncio.to_thread(_load_server)
    from gateway.mcp.exchange import Exchange

    return Exchange(Asker(app, who, watcher, wait, key), content)


@cache
def _load_server() -> None:
    """It takes a second, for which neither the gateway's start nor its other requests should wait."""
    with importing("mcp", extra="ai", needed_by="/mcp"):
        import_module("gateway.mcp.exchange")
