"""A session with an MCP server, in whichever version of the protocol it speaks. Its errors are Stockpot's."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from mcp import Client, types
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.exceptions import ConnectionClosedError, MCPError, SessionNotFoundError
from pydantic import ValidationError

from activities.builtin.ai.mcp_servers.endpoint import Endpoint
from stockpot import ComponentError
from stockpot.egress.second_client import client_over
from stockpot.errors import LimitExceeded, StockpotError
from stockpot.values import check_size, clip, dotted

MOST_PAGES = 100

_US = types.Implementation(name="stockpot", version=version("stockpot"))


@asynccontextmanager
async def session_with(endpoint: Endpoint) -> AsyncIterator[Client]:
    is_open = False
    try:
        async with client_over(endpoint) as http:
            http.headers.update(endpoint.headers)
            transport = streamable_http_client(
                endpoint.url, http_client=http, max_sse_event_size=None, keep_open_on_network_error=True
            )
            # A tool that has run is not failed over its schema, whose patterns could also hold up the worker.
            async with Client(transport, client_info=_US, cache=None, validate_tool_results=False) as client:
                is_open = True
                yield client
    except Exception as error:
        raise _explained(_first_of(error), endpoint, is_open=is_open) from None


def _first_of(error: Exception) -> Exception:
    return _first_of(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error


def _explained(error: Exception, endpoint: Endpoint, *, is_open: bool) -> Exception:
    if isinstance(error, StockpotError):
        return error
    if endpoint.failure:
        return endpoint.failure
    if isinstance(error, ConnectionClosedError | SessionNotFoundError):
        lost = "forgot the session" if isinstance(error, SessionNotFoundError) else "closed the connection"
        return ComponentError(f"{endpoint} {lost} before its answer was complete.", code="network_error", retry=True)
    if not is_open:
        reason = endpoint.refusal.message if endpoint.refusal else _reason(error)
        return ComponentError(
            f"{endpoint} does not answer as an MCP server. Its URL should be that for streamable HTTP, which often "
            f"ends in /mcp. {reason}",
            code="not_mcp_server",
            details=endpoint.refusal and endpoint.refusal.details,
        )
    if endpoint.refusal and not is_said_by_server(error, endpoint):
        return endpoint.refusal
    return ComponentError(f"The answer of {endpoint} is of no use. {_reason(error)}", code="bad_response")


def is_said_by_server(error: Exception, endpoint: Endpoint) -> bool:
    """Whether it is a server's answer to a request, and not one that the SDK made up for want of an answer."""
    if type(error) is not MCPError or endpoint.failure:
        return False
    if endpoint.refusal:
        body = endpoint.refusal.details["body"]
        return isinstance(body, dict) and "jsonrpc" in body
    return error.code not in (types.PARSE_ERROR, types.INVALID_REQUEST)


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError):
        flaw = error.errors()[0]
        return f"It does not fit the protocol at `{clip(dotted(flaw['loc']), 200)}`: {flaw['msg']}."
    if isinstance(error, MCPError) and error.message.startswith("Failed to parse"):
        return "What it sent is not JSON-RPC."
    return f"{str(error).removesuffix('.')}."


async def tools_of(client: Client) -> list[types.Tool]:
    tools, cursor, size = dict[str, types.Tool](), None, 0
    for _ in range(MOST_PAGES):
        page = await client.list_tools(cursor=cursor)
        size = check_size(size + len(page.model_dump_json(exclude_none=True)), "The MCP server's list of tools")
        tools |= {each.name: each for each in page.tools}
        if not (cursor := page.next_cursor):
            return list(tools.values())
    raise LimitExceeded(f"The MCP server's list of tools goes on past the limit of {MOST_PAGES} pages.")
