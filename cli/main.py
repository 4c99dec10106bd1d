import codecs
import io
import sys
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup, TyperOption

from cli import files, terminal
from cli.commands import (
    admin,
    agent,
    connections,
    connectors,
    events,
    mcp,
    recipes,
    run,
    runner,
    runs,
    secrets,
    serve,
    state,
    testing,
)
from stockpot.errors import StockpotError, Unavailable


class _Group(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _show_flags_bare(self, ctx)
        return super().parse_args(ctx, args)


def _show_flags_bare(command: Any, context: Any) -> None:
    """Typer's help puts `<bool>` after every flag, its own `--help` included, though none takes a value."""
    for parameter in command.get_params(context):
        if isinstance(parameter, TyperOption) and parameter.is_flag:
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _show_flags_bare(subcommand, context)


app = typer.Typer(
    cls=_Group,
    help="Stockpot runs recipes: graphs of steps that survive crashes and wait for days.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for command in (
    run.demo,
    serve.dev,
    run.run,
    recipes.validate,
    testing.test,
    recipes.graph,
    recipes.push,
    recipes.schema,
    recipes.components,
    events.event,
    mcp.mcp,
    serve.gateway,
    serve.worker,
):
    app.command()(command)
app.add_typer(runs.app, name="runs")
app.add_typer(agent.app, name="agent")
app.add_typer(runner.app, name="runner")
app.add_typer(secrets.app, name="secrets")
app.add_typer(connections.app, name="connections")
app.add_typer(connectors.app, name="connectors")
app.add_typer(state.app, name="state")
app.add_typer(admin.keys, name="keys")
app.add_typer(admin.db, name="db")


def _show_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"stockpot {version('stockpot')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Options of the command as a whole."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name == "ascii":
            stream.reconfigure(encoding="utf-8", errors=stream.errors)  # as Python itself takes the locale `C`
    try:
        app(prog_name="stockpot")
    except StockpotError as error:
        files.show_error(error)
        sys.exit(1 if isinstance(error, Unavailable) else 2)
