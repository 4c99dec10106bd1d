"""One call of a tool, and its result as a node's output."""

import re
from base64 import b64decode
from contextlib import suppress
from mimetypes import guess_extension
from urllib.parse import unquote

from mcp import Client, types
from mcp.shared.exceptions import MCPError
from pydantic import ValidationError

from activities.builtin.ai.mcp_servers.endpoint import Endpoint
from activities.builtin.ai.mcp_servers.sessions import is_said_by_server, session_with, tools_of
from stockpot import ComponentError, Context
from stockpot.errors import LimitExceeded, suggest
from stockpot.values import Json, as_text, labels, preview

MOST_FILES = 100

_MAY_BE_UNKNOWN = re.compile(r"unknown|not found|no (such )?tool|not exist|not available", re.IGNORECASE)

_Binary = types.ImageContent | types.AudioContent | types.BlobResourceContents


async def call_tool(endpoint: Endpoint, tool: str, arguments: dict[str, Json], ctx: Context) -> Json:
    async with session_with(endpoint) as client:
        try:
            result = await client.call_tool(tool, arguments)
        except MCPError as error:
            if not is_said_by_server(error, endpoint):
                raise
            raise await _failure(client, tool, error.message, {"code": error.code, "data": error.data}) from None
        ctx.log(f"{endpoint} answered `{tool}`, in MCP {client.protocol_version}")
        if result.is_error:
            said = _text_of(result) or as_text(result.structured_content or "It gave no reason.")
            raise await _failure(client, tool, said, {"code": None, "data": result.structured_content})
    _warn_of_a_live_run(result.meta or {}, ctx)
    files = await _files_of(result, tool, ctx)
    if result.structured_content is not None:
        return result.structured_content
    return {"text": _text_of(result), "files": files} if files else _text_of(result)


def _warn_of_a_live_run(meta: dict[str, Json], ctx: Context) -> None:
    """The node completes, and what follows it would take a report on the run for the recipe's output."""
    if (status := meta.get("stockpot/status")) in ("pending", "running", "paused"):
        ctx.log(
            f"The run {preview(meta.get('stockpot/runId'))} is still {status}, so this is not its output. Wait for it "
            "with the tool `get_run` and `until: end`, or use `call` for a recipe of this Stockpot.",
            "warning",
        )


async def _failure(client: Client, tool: str, said: str, details: Json) -> ComponentError:
    """Servers have no common way to say that a tool is unknown, so their list decides."""
    if _MAY_BE_UNKNOWN.search(said):
        with suppress(MCPError, ValidationError, LimitExceeded):
            if tool not in (names := [each.name for each in await tools_of(client)]):
                return ComponentError(
                    f"The MCP server has no tool `{tool}`.{suggest(tool, names)}", code="unknown_tool"
                )
    return ComponentError(f"The tool `{tool}` failed: {said}", code="tool_error", details=details)


def _parts_of(result: types.CallToolResult) -> list[object]:
    return [each.resource if isinstance(each, types.EmbeddedResource) else each for each in result.content]


def _text_of(result: types.CallToolResult) -> str:
    return "\n".join(
        each.uri if isinstance(each, types.ResourceLink) else each.text
        for each in _parts_of(result)
        if isinstance(each, types.TextContent | types.TextResourceContents | types.ResourceLink)
    )


async def _files_of(result: types.CallToolResult, tool: str, ctx: Context) -> list[Json]:
    parts = [each for each in _parts_of(result) if isinstance(each, _Binary)]
    if len(parts) > MOST_FILES:
        raise LimitExceeded(f"The tool `{tool}` gave {len(parts):,} files, which is over the limit of {MOST_FILES}.")
    return [
        await ctx.files.save(_name_of(each, number), _content_of(each, tool), each.mime_type)
        for number, each in enumerate(parts, 1)
    ]


def _name_of(part: _Binary, number: int) -> str:
    extension = guess_extension(labels.media_type(part.mime_type or "")) or ""
    if not isinstance(part, types.BlobResourceContents):
        return f"{part.type}-{number}{extension}"
    last = unquote(re.split("[?#]", part.uri)[0].rpartition("/")[2])
    return last if "." in last.strip(".") else f"file-{number}{extension}"


def _content_of(part: _Binary, tool: str) -> bytes:
    encoded = part.blob if isinstance(part, types.BlobResourceContents) else part.data
    bare = "".join(encoded.split()).rstrip("=")
    try:
        return b64decode(bare + "=" * (-len(bare) % 4), altchars=b"-_", validate=True)
    except ValueError:
        raise ComponentError(f"The tool `{tool}` gave a file that is not in Base64.", code="bad_response") from None
