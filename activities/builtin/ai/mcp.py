from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from stockpot import Connection, Context, Url, component
from stockpot.errors import BadValue
from stockpot.language.catalogue import Flaw
from stockpot.secrets.custody import opens
from stockpot.values import Json, preview

_NO_SERVER = "It names no server. Give it a `url`, or a `connection` whose `baseUrl` is the server's endpoint."
_NOT_HTTP = (
    "is not an http:// or https:// URL. Write the server's whole endpoint, or name a `connection`, to whose `baseUrl` "
    "it is appended. A server that is started by a command cannot be used."
)


def _check(settings: dict[str, Json]) -> Iterator[Flaw]:
    url = settings.get("url")
    if settings.get("connection") is not None:
        return
    if not url:
        yield "url", _NO_SERVER
    elif isinstance(url, str) and not url.strip().lower().startswith(("http://", "https://")):
        yield "url", f"{preview(url)} {_NOT_HTTP}"


@opens("tool", "arguments", "url", "headers", sent_to=lambda settings: [settings.get("url")], has_base_url=True)
@component(data=False, check=_check, extras=["ai"])
async def mcp(
    tool: Annotated[str, Field(min_length=1)],
    arguments: dict[str, Json] | None = None,
    url: Url = "",
    connection: Connection | None = None,
    headers: dict[str, Json] | None = None,
    *,
    ctx: Context,
) -> Json:
    """Calls a tool of an MCP server, and gives its structured result or else its text."""
    from activities.builtin.ai.mcp_servers.calling import call_tool
    from activities.builtin.ai.mcp_servers.endpoint import Endpoint

    for _, message, *_ in _check({"url": url, "connection": connection}):
        raise BadValue(f"with.url: {message}", code="invalid_url" if url else "invalid_settings")
    return await call_tool(await Endpoint.of(ctx, connection, url, headers), tool, arguments or {}, ctx)
