"""`stockpot mcp`."""

from typing import Annotated

import typer

from cli import options
from stockpot.errors import Unavailable


def mcp(
    wait: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long a call waits for its run, up to 60.", show_default="30"),
    ] = None,
    url: options.Url = None,
    api_key: options.ApiKey = None,
) -> None:
    """Offer a gateway's recipes and tools to an MCP client, over standard input and output."""
    import asyncio

    from cli.discovery import address
    from stockpot.loading.extras import how_to_install

    try:
        from cli.mcp_relay import relay
    except ImportError as error:
        if not (error.name or "").startswith("mcp"):
            raise
        raise Unavailable(how_to_install("ai", "stockpot mcp"), code="missing_extra") from None
    asyncio.run(relay(*address(url, api_key), wait))
