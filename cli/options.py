"""Options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[
    Path | None, typer.Option(help="The folder that holds the state.", metavar="DIR", show_default=".stockpot")
]
Components = Annotated[
    list[str] | None, typer.Option("--components", help="A Python file or module of your own.", metavar="FILE")
]
Connectors = Annotated[
    list[str] | None, typer.Option("--connector", help="`NAME=FILE`: an OpenAPI document, as a connector.")
]
AllowShell = Annotated[
    bool, typer.Option("--allow-shell", help="Run `shell` nodes, which can reach all that this user can.")
]
Url = Annotated[str | None, typer.Option(help="The gateway.", show_default="STOCKPOT_URL, or a running `stockpot dev`")]
ApiKey = Annotated[str | None, typer.Option(help="Its key.", show_default="STOCKPOT_API_KEY")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
RunId = Annotated[str, typer.Argument(metavar="RUN_ID")]


def allow_shell_here() -> None:
    """For a command that runs components in its own process, where they go by the settings."""
    os.environ["STOCKPOT_ALLOW_SHELL"] = "true"
