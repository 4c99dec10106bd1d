"""Groups of commands that talk to a gateway."""

from typing import TYPE_CHECKING, Any

import typer
from typer.core import TyperGroup

from cli import options, terminal
from stockpot.errors import BadValue
from stockpot.values import Json

if TYPE_CHECKING:
    from stockpot.client import Client

_CONNECTION_FLAGS = ("--url", "--api-key")


class _Group(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The group's flags may also follow the command's name."""
        ours: list[str] = []
        rest: list[str] = []
        words = iter(args)
        for word in words:
            if word == "--":
                rest += [word, *words]
            elif word.partition("=")[0] in _CONNECTION_FLAGS:
                ours += [word] if "=" in word else [word, next(words, "")]
            else:
                rest.append(word)
        return super().parse_args(ctx, ours + rest)


def _connect(context: typer.Context, url: options.Url = None, api_key: options.ApiKey = None) -> None:
    context.obj = (url, api_key)


def remote_group(help: str) -> typer.Typer:
    return typer.Typer(help=help, no_args_is_help=True, callback=_connect, cls=_Group)


def client_of(context: typer.Context) -> "Client":
    from cli.discovery import gateway

    client: Client = context.with_resource(gateway(*context.obj))
    return client


def send(context: typer.Context, id: str, type: str, payload: Json = None) -> None:
    command = client_of(context).command(id, type, payload)
    if command.error:
        raise BadValue(f"{type} failed: {command.error}")
    terminal.say(f"{type}: {command.state} (command {command.id})")
