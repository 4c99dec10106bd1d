"""`stockpot state`."""

from typing import Annotated

import typer

from cli import options, terminal
from cli.remote import client_of, remote_group
from stockpot.errors import BadValue
from stockpot.values import preview

app = remote_group("See and clear what recipes remember between runs.")

Recipe = Annotated[str | None, typer.Option(help="Only this recipe's.")]
Scope = Annotated[str | None, typer.Option(help="Only `recipe` or `tenant`.")]
Key = Annotated[str | None, typer.Option(help="Only this key, or the `dedupe` with this path.")]


@app.command("list")
def list_state(
    context: typer.Context,
    recipe: Recipe = None,
    scope: Scope = None,
    key: Key = None,
    as_json: options.AsJson = False,
) -> None:
    """List the values of `state`, and how many items each `dedupe` remembers."""
    from stockpot import api

    client, filters = client_of(context), {"recipe": recipe, "scope": scope, "key": key, "limit": 500}
    pages = [client.fetch(api.State, "GET", ("state",), params=filters)]
    while cursor := pages[-1].next_cursor:
        pages.append(client.fetch(api.State, "GET", ("state",), params=filters | {"cursor": cursor}))
    found = [entry for page in pages for entry in page.state]
    if as_json:
        terminal.print_json(found)
        return
    rows = (
        (
            each.recipe or "(tenant)",
            each.key,
            preview(each.value) if each.count is None else f"items taken: {each.count:,}",
            (each.expires_at or "")[:19],
        )
        for each in found
    )
    terminal.print_table(("recipe", "key", "value", "expires (UTC)"), rows)


@app.command()
def clear(
    context: typer.Context,
    recipe: Recipe = None,
    scope: Scope = None,
    key: Key = None,
    everything: Annotated[bool, typer.Option("--all", help="All that the tenant's recipes remember.")] = False,
) -> None:
    """Forget what `list` shows with the same options."""
    if not everything and (recipe, scope, key) == (None, None, None):
        raise BadValue("Say what to clear, with --recipe, --scope or --key, or with --all.")
    client_of(context).request("DELETE", ("state",), params={"recipe": recipe, "scope": scope, "key": key})
    terminal.say("It is cleared.")
