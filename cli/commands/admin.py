"""The operator's commands, which work on the database itself."""

import re
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

import typer

from cli import options, terminal
from stockpot.errors import BadValue
from stockpot.values import timestamp

if TYPE_CHECKING:
    from stockpot.process.settings import Settings
    from stockpot.store.database import Store

T = TypeVar("T")

keys = typer.Typer(help="Make and revoke API keys.", no_args_is_help=True)
db = typer.Typer(help="Look after the database.", no_args_is_help=True)


def with_store(
    data: Path | None,
    work: "Callable[[Store, Settings], Awaitable[T]]",
    *,
    may_be_new: bool = False,
    upgrade: bool = False,
) -> T:
    import asyncio

    from cli.discovery import settings_for_database
    from stockpot.process.services import open_store

    async def run() -> T:
        settings = settings_for_database(data, may_be_new=may_be_new)
        async with open_store(settings, upgrade=upgrade) as store:
            return await work(store, settings)

    return asyncio.run(run())


@keys.command()
def create(
    tenant: str = "default",
    name: Annotated[str, typer.Option(help="Who holds it. Approvals record this name.")] = "unnamed",
    scope: Annotated[
        Literal["read", "run", "admin"], typer.Option(help="Each allows all that the one before does.")
    ] = "admin",
    data: options.Data = None,
) -> None:
    """Make a key and print it. It cannot be shown again."""
    from stockpot.store import keys

    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", tenant, re.ASCII):
        raise BadValue(f"`{tenant}` cannot be a tenant's name. Use up to 64 letters, digits, `-`, `_` and `.`.")
    key = keys.new_key()
    with_store(data, lambda store, _: store.write(keys.add, tenant, name, key, scope), may_be_new=True)
    terminal.say(key)


@keys.command("list")
def list_keys(data: options.Data = None) -> None:
    """List the keys of every tenant."""
    from stockpot.store import keys

    rows = with_store(data, lambda store, _: store.read(keys.list_all))
    table = ((row.id, row.tenant, row.name, row.scope, timestamp(row.created_at)[:19]) for row in rows)
    terminal.print_table(("id", "tenant", "name", "scope", "created (UTC)"), table)


@keys.command()
def revoke(id: str, data: options.Data = None) -> None:
    """Make a key stop working, at once."""
    from stockpot.store import keys

    with_store(data, lambda store, _: store.write(keys.revoke, id))
    terminal.say(f"The key {id} is revoked.")


@db.command()
def upgrade(data: options.Data = None) -> None:
    """Bring the database up to this version's schema."""
    from stockpot.store import schema

    with_store(data, lambda store, _: store.upgrade(), may_be_new=True, upgrade=True)
    terminal.say(f"The database is at schema {schema.revisions()[-1]}.")


@db.command()
def prune(
    older_than: Annotated[str, typer.Option(metavar="DURATION", help="Such as `30d`.")], data: options.Data = None
) -> None:
    """Remove runs that ended long ago, with their files."""
    from stockpot.store import pruning
    from stockpot.store.blobs import Blobs
    from stockpot.values.durations import parse_duration

    before = time.time() - parse_duration(older_than)
    terminal.say(
        f"Runs removed: {with_store(data, lambda store, settings: pruning.prune(store, Blobs(settings), before))}"
    )


@db.command()
def backup(file: Path, data: options.Data = None) -> None:
    """Write the database and the blobs to one file, also while Stockpot runs. The master key is not in it."""
    from stockpot.store.backup import write_backup
    from stockpot.store.blobs import Blobs

    with_store(data, lambda store, settings: write_backup(store, Blobs(settings), file))
    terminal.say(f"{file} is written.")


@db.command()
def restore(file: Path, data: options.Data = None) -> None:
    """Load a backup into a new database, of either kind."""
    import asyncio
    from contextlib import closing

    from stockpot.process.settings import load_settings
    from stockpot.store.backup import restore_backup
    from stockpot.store.blobs import Blobs
    from stockpot.store.database import Store

    settings = load_settings(data=data)
    if settings.database_url is None:
        settings.data_folder()
    with closing(Store(settings.database)) as store:
        asyncio.run(restore_backup(store, Blobs(settings), file))
    terminal.say(f"{file} is restored.")


@db.command()
def recover(data: options.Data = None) -> None:
    """Carry every live run on in a Temporal that has lost its data, or in a new one. `restore` does this too."""
    from stockpot.store import recoveries

    count = with_store(data, lambda store, _: store.write(recoveries.grant_all))
    terminal.say(f"Live runs: {count}. Any gateway or worker now starts those again that its Temporal does not have.")
