"""The tools and the manual, in the SDK's terms."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version

from mcp import MCPError, types
from mcp.server.lowlevel import Server

from gateway.mcp import manual, stored_files, toolbox
from gateway.mcp.asker import Asker
from gateway.mcp.tool import Answer, Tool
from stockpot.errors import NotFound, StockpotError
from stockpot.secrets.sealing import masked
from stockpot.values import dumps

log = logging.getLogger(__name__)

_VERSION = version("stockpot")
_MARKDOWN = "text/markdown"
_INSTRUCTIONS = f"""\
Stockpot runs recipes: YAML graphs of steps that survive crashes and can wait days for a person or a callback.

A tool named after a recipe runs it and gives its output. If it gives a `runId` and a `status` instead, the run \
goes on by itself: do not call the tool again, but follow the run with `get_run`. Its `waits` say what it needs. Leave \
an approval to the user unless they have told you what to decide. A file in an output can be read as the resource \
{stored_files.PREFIX}ID.

To write a recipe, first read the resource {manual.REFERENCE}. Then use `find_components`, `validate_recipe`, \
`test_recipe`, `push_recipe` and `start_run`, in that order. A key is offered only the tools that its scope allows.\
"""


def server_for(asker: Asker) -> Server[object]:
    return Server(
        "stockpot",
        version=_VERSION,
        title="Stockpot",
        instructions=_INSTRUCTIONS,
        get_tool_input_schema=lambda _name: None,  # or the SDK would list all tools before each call
        on_list_tools=partial(_list_tools, asker),
        on_call_tool=partial(_call_tool, asker),
        on_list_resources=_list_resources,
        on_list_resource_templates=_list_templates,
        on_read_resource=partial(_read_resource, asker),
    )


@asynccontextmanager
async def _in_its_words() -> AsyncIterator[None]:
    """The SDK would send the text of any exception to the client."""
    try:
        yield
    except StockpotError as error:
        code = types.INVALID_PARAMS if isinstance(error, NotFound) else types.INTERNAL_ERROR
        raise MCPError(code, error.message, {"code": error.code}) from None
    except Exception:
        log.exception("An MCP request failed")
        raise MCPError(types.INTERNAL_ERROR, "Something went wrong in the gateway. Its log has the details.") from None


@_in_its_words()
async def _list_tools(asker: Asker, _context: object, _params: object) -> types.ListToolsResult:
    return types.ListToolsResult(tools=[_described(tool) for tool in await toolbox.offered(asker)])


def _described(tool: Tool) -> types.Tool:
    hints = types.ToolAnnotations(
        read_only_hint=tool.effect == "none",
        destructive_hint=tool.effect != "none",
        idempotent_hint=tool.effect != "any",
        open_world_hint=tool.effect == "any",
    )
    return types.Tool(name=tool.name, description=tool.description, input_schema=tool.schema, annotations=hints)


@_in_its_words()
async def _call_tool(asker: Asker, _context: object, params: types.CallToolRequestParams) -> types.CallToolResult:
    return _result(await toolbox.call(asker, params.name, params.arguments or {}))


def _result(answer: Answer) -> types.CallToolResult:
    content = masked(answer.content)
    return types.CallToolResult(
        content=[types.TextContent(text=dumps(content))],
        structured_content=content,
        is_error=answer.is_error,
        _meta={f"stockpot/{key}": value for key, value in answer.about.items()} or None,
    )


@_in_its_words()
async def _list_resources(_context: object, _params: object) -> types.ListResourcesResult:
    pages = [
        types.Resource(uri=page.uri, name=page.name, description=page.description, mime_type=_MARKDOWN)
        for page in manual.pages().values()
    ]
    return types.ListResourcesResult(resources=pages)


async def _list_templates(_context: object, _params: object) -> types.ListResourceTemplatesResult:
    return types.ListResourceTemplatesResult(resource_templates=[stored_files.TEMPLATE])


@_in_its_words()
async def _read_resource(
    asker: Asker, _context: object, params: types.ReadResourceRequestParams
) -> types.ReadResourceResult:
    if params.uri.startswith(stored_files.PREFIX):
        return types.ReadResourceResult(contents=[await stored_files.read(asker, params.uri)])
    text = manual.page_at(params.uri).text
    return types.ReadResourceResult(
        contents=[types.TextResourceContents(uri=params.uri, mime_type=_MARKDOWN, text=text)]
    )
