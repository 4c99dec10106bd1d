"""`stockpot mcp`."""

from typing import Annotated

import typer

from cli import options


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
    from stockpot.loading.extras import importing

    with importing("mcp", extra="ai", needed_by="stockpot mcp"):
        from cli.mcp_relay import relay
    asyncio.run(relay(*address(url, api_key), wait))
