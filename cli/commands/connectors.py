"""`stockpot connectors`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cli import files, options, terminal
from cli.remote import client_of, remote_group
from stockpot.errors import Invalid, NotFound, suggest

if TYPE_CHECKING:
    from stockpot import api
    from stockpot.client import Client

app = remote_group("Turn OpenAPI documents into components.")


@app.command()
def add(
    context: typer.Context,
    name: str,
    source: Annotated[str, typer.Argument(metavar="FILE|URL", help="OpenAPI 2.0, 3.0 or 3.1, as JSON or YAML.")],
    as_json: options.AsJson = False,
) -> None:
    """Store or replace a connector. Each operation becomes the component `NAME.operationId`."""
    from stockpot.language.uses import check_connector_name

    check_connector_name(name)
    client = client_of(context)
    is_url = re.match("https?://", source, re.IGNORECASE)
    imported = _add_from_url(client, name, source) if is_url else add_file(client, name, Path(source))
    if as_json:
        terminal.print_json(imported)
    else:
        terminal.say(f"{name} is stored, with {imported.operations:,} operation{'s' * (imported.operations != 1)}.")


def add_file(client: "Client", name: str, file: Path) -> "api.Imported":
    from stockpot.loading.connector_files import read_document
    from stockpot.loading.recipe_files import in_file

    with in_file(file):
        imported = client.add_connector(name, read_document(file))
    files.show_problems(file, imported.warnings, warnings=True)
    return imported


def _add_from_url(client: "Client", name: str, url: str) -> "api.Imported":
    from cli.fetching import fetch_document

    document, place = fetch_document(url)
    try:
        imported = client.add_connector(name, document, url=place)
    except Invalid as invalid:
        files.show_problems(place, invalid.problems)
        raise typer.Exit(2) from None
    files.show_problems(place, imported.warnings, warnings=True)
    return imported


@app.command("list")
def list_connectors(context: typer.Context, as_json: options.AsJson = False) -> None:
    """List the connectors."""
    from stockpot import api

    found = client_of(context).fetch(api.Connectors, "GET", ("connectors",))
    if as_json:
        terminal.print_json(found)
        return
    rows = ((each.name, each.title, each.version, each.operations, each.server) for each in found.connectors)
    terminal.print_table(("name", "title", "version", "operations", "server"), rows)


@app.command()
def show(context: typer.Context, name: str, as_json: options.AsJson = False) -> None:
    """List a connector's operations, or the settings of one that is given as `NAME.operationId`."""
    from stockpot import api

    client = client_of(context)
    connector = client.fetch(api.Connector, "GET", ("connectors", name.partition(".")[0]))
    if name != connector.name:
        _show_operation(client, connector, name, as_json)
        return
    if as_json:
        terminal.print_json(connector)
        return
    terminal.say(f"{connector.title} {connector.version}, at {connector.server or 'the `baseUrl` of a connection'}\n")
    rows = ((each.name, f"{each.method} {each.path}", each.summary) for each in connector.operations)
    terminal.print_table(("use", "request", "does"), rows)


def _show_operation(client: "Client", connector: "api.Connector", name: str, as_json: bool) -> None:
    from stockpot import api
    from stockpot.language.reference import keys_in

    listed = client.fetch(api.Components, "GET", ("components",), params={"connector": connector.name})
    components = {each.name: each for each in listed.components}
    operation = next((each for each in connector.operations if each.name == name), None)
    if operation is None or name not in components:
        raise NotFound(f"There is no operation `{name}`.{suggest(name, components)}")
    if as_json:
        terminal.print_json(components[name])
        return
    terminal.say(f"{operation.method} {operation.path}: {operation.summary}\n")
    terminal.print_table(("with", "type", "default", "means"), keys_in(components[name].settings))


@app.command()
def delete(context: typer.Context, name: str) -> None:
    """Remove a connector. Runs in flight go on."""
    client_of(context).request("DELETE", ("connectors", name))
    terminal.say(f"{name} is deleted.")
