"""`stockpot secrets`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cli import files, options, terminal
from cli.remote import client_of, remote_group
from stockpot.values import dumps

app = remote_group("Store the secrets that recipes read as `secrets.NAME`.")


@app.command("set")
def set_secret(
    context: typer.Context,
    name: str,
    value: Annotated[
        str | None, typer.Argument(help="Better left out: it is then asked for, or read from a pipe.")
    ] = None,
) -> None:
    """Store or replace a secret."""
    if value is None:
        value = terminal.ask_hidden(name) if sys.stdin.isatty() else files.read_text(Path("-")).rstrip("\r\n")
    client_of(context).request("PUT", ("secrets", name), content=dumps({"value": value}))
    terminal.say(f"{name} is stored.")


@app.command("list")
def list_secrets(context: typer.Context) -> None:
    """List the names. Values cannot be read back."""
    from stockpot import api

    found = client_of(context).fetch(api.Secrets, "GET", ("secrets",)).secrets
    terminal.print_table(("name", "updated (UTC)"), ((secret.name, secret.updated_at[:19]) for secret in found))


@app.command()
def delete(context: typer.Context, name: str) -> None:
    """Remove a secret."""
    client_of(context).request("DELETE", ("secrets", name))
    terminal.say(f"{name} is deleted.")


@app.command()
def rotate(data: options.Data = None) -> None:
    """Encrypt every secret and connection under the first key in STOCKPOT_MASTER_KEY, in the database itself."""
    from cli.commands.admin import with_store
    from stockpot.secrets.vault import Vault

    count = with_store(data, lambda store, settings: Vault(store, settings).rotate())
    terminal.say(f"Secrets and connections now encrypted under the first key: {count}. The other keys can go.")
