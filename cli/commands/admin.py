"""The operator's commands, which work on the database itself."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from cli import options, terminal
from stockpot.values import timestamp

if TYPE_CHECKING:
    from stockpot.settings import Settings
    from stockpot.store.database import Store

T = TypeVar("T")

keys = typer.Typer(help="Make and revoke API keys.", no_args_is_help=True)
db = typer.Typer(help="Look after the database.", no_args_is_help=True)


def with_store(data: Path | None, work: "Callable[[Store, Settings], Awaitable[T]]", *, may_be_new: bool = False) -> T:
    import asyncio

    from cli.discovery import settings_for_database
    from stockpot.services import open_store

    async def run() -> T:
        settings = settings_for_database(data, may_be_new=may_be_new)
        async with open_store(settings) as store:
            return await work(store, settings)

    return asyncio.run(run())


@keys.command()
def create(
    tenant: str = "default",
    name: Annotated[str, typer.Option(help="Who holds it. Approvals record this name.")] = "unnamed",
    data: options.Data = None,
) -> None:
    """Make a key and print it. It cannot be shown again."""
    from stockpot.store import keys

    key = keys.new_key()
    with_store(data, lambda store, _: store.write(keys.add, tenant, name, key), may_be_new=True)
    terminal.say(key)


@keys.command("list")
def list_keys(data: options.Data = None) -> None:
    """List the keys of every tenant."""
    from stockpot.store import keys

    rows = with_store(data, lambda store, _: store.read(keys.list_all))
    table = ((row.id, row.tenant, row.name, timestamp(row.created_at)[:19]) for row in rows)
    terminal.print_table(("id", "tenant", "name", "created (UTC)"), table)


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

    with_store(data, lambda store, _: store.upgrade(), may_be_new=True)
    terminal.say(f"The database is at schema {schema.revisions()[-1]}.")
