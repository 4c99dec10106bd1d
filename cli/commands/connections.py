"""`stockpot connections`."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cli import options, terminal
from cli.remote import client_of, remote_group
from stockpot.errors import BadValue
from stockpot.values import Json, dumps

if TYPE_CHECKING:
    from stockpot.client import Client
    from stockpot.connections.shapes import ConnectionSummary, ConsentPage, ConsentResult

app = remote_group("Store the credentials that nodes use as `connection: NAME`.")

_SECRET, _OAUTH, _OTHERS = "The credential (otherwise asked for, or read from a pipe)", "For oauth2", "For other types"
_MAIL = "For smtp and imap"
_TYPES = "bearer, basic, header, query, oauth2, aws, database, smtp or imap."
_SECONDS_BETWEEN_LOOKS = 0.5


def _option(panel: str | None, help: str, *flags: str, metavar: str | None = None) -> Json:
    return typer.Option(*flags, help=help, metavar=metavar, rich_help_panel=panel)


@app.command("set")
def set_connection(
    context: typer.Context,
    name: str,
    type: Annotated[str | None, _option(None, _TYPES)] = None,
    base_url: Annotated[str | None, _option(None, "What a relative `url` is appended to.", metavar="URL")] = None,
    host: Annotated[list[str] | None, _option(None, "The mail server, or a further host for the credential.")] = None,
    preset: Annotated[str | None, _option(None, "The URLs of google, microsoft, github or slack.")] = None,
    file: Annotated[Path | None, _option(None, "Its fields as JSON or YAML, or a key file from Google.")] = None,
    secret: Annotated[str | None, _option(_SECRET, "The token, password, key or URL. Other users see it here.")] = None,
    secret_file: Annotated[Path | None, _option(_SECRET, "A file that holds it.", metavar="FILE")] = None,
    secret_env: Annotated[str | None, _option(_SECRET, "A variable that holds it.", metavar="NAME")] = None,
    grant: Annotated[str | None, _option(_OAUTH, "authorization_code, client_credentials or jwt_bearer.")] = None,
    client_id: Annotated[str | None, _option(_OAUTH, "With jwt_bearer, the issuer.")] = None,
    token_url: Annotated[str | None, _option(_OAUTH, "The token endpoint.", metavar="URL")] = None,
    authorize_url: Annotated[str | None, _option(_OAUTH, "The consent page.", metavar="URL")] = None,
    scope: Annotated[list[str] | None, _option(_OAUTH, "One scope, or several with spaces or commas.")] = None,
    param: Annotated[list[str] | None, _option(_OAUTH, "A further parameter.", metavar="NAME=VALUE")] = None,
    client_auth: Annotated[str | None, _option(_OAUTH, "basic or body, if the provider must not be tried.")] = None,
    tenant: Annotated[str | None, _option(_OAUTH, "Microsoft's directory, as an id or a domain.")] = None,
    username: Annotated[str | None, _option(_OTHERS, "For basic, smtp and imap.")] = None,
    sent_as: Annotated[str | None, _option(_OTHERS, "The header's or the query parameter's name.", "--name")] = None,
    access_key_id: Annotated[str | None, _option(_OTHERS, "For aws.")] = None,
    region: Annotated[str | None, _option(_OTHERS, "For aws.")] = None,
    service: Annotated[str | None, _option(_OTHERS, "For aws.")] = None,
    session_token_env: Annotated[str | None, _option(_OTHERS, "For aws: a variable with one.", metavar="NAME")] = None,
    port: Annotated[int | None, _option(_MAIL, "By default, the usual one for --tls.")] = None,
    tls: Annotated[str | None, _option(_MAIL, "implicit, starttls or none. By default, as the port suggests.")] = None,
    oauth: Annotated[str | None, _option(_MAIL, "An oauth2 connection to sign in through.", metavar="NAME")] = None,
    sender: Annotated[str | None, _option(_MAIL, "For smtp: the usual sender.", "--from", metavar="ADDRESS")] = None,
) -> None:
    """Store or replace a connection."""
    from cli.connection_input import Secret, definition_of, from_environment, params_of
    from stockpot.connections.checking import check_name
    from stockpot.connections.shapes import ConnectionSummary

    check_name(name)
    if type == "database" and not (context.obj[0] or "http").lower().startswith("http"):
        raise BadValue("--url is the gateway's address. Leave it out, and the database's URL is asked for.")
    flags = {
        "type": type,
        "baseUrl": base_url,
        "hosts": _words(host),
        "grant": grant,
        "clientId": client_id,
        "tokenUrl": token_url,
        "authorizeUrl": authorize_url,
        "scopes": _words(scope),
        "params": params_of(param or []),
        "clientAuth": client_auth,
        "username": username,
        "name": sent_as,
        "accessKeyId": access_key_id,
        "region": region,
        "service": service,
        "sessionToken": session_token_env and from_environment(session_token_env),
        "port": None if port is None else str(port),
        "tls": tls,
        "oauth": oauth,
        "from": sender,
    }
    fields = definition_of(flags, file, preset, tenant, Secret(secret, secret_file, secret_env))
    stored = client_of(context).fetch(ConnectionSummary, "PUT", ("connections", name), content=dumps(fields))
    if stored.grant == "authorization_code" and not fields.get("clientSecret", "").strip():
        terminal.tell("warning: It has no client secret, which only a public client can do without.", "yellow")
    terminal.say(f"{name} is stored. {stored.reason or ''}".strip())


def _words(texts: list[str] | None) -> list[str]:
    return " ".join(texts or []).replace(",", " ").split()


@app.command("list")
def list_connections(context: typer.Context, as_json: options.AsJson = False) -> None:
    """List them with their state. Credentials cannot be read back."""
    from stockpot.connections.shapes import Connections

    found = client_of(context).fetch(Connections, "GET", ("connections",))
    if as_json:
        terminal.print_json(found)
        return
    rows = ((each.name, each.grant or each.type, each.state, each.base_url) for each in found.connections)
    terminal.print_table(("name", "type", "state", "base URL"), rows)
    for each in found.connections:
        if each.reason:
            terminal.tell(f"{each.name}: {each.reason}", "yellow")


@app.command()
def show(context: typer.Context, name: str) -> None:
    """Print all that can be read of one, as JSON."""
    terminal.print_json(_fetch(client_of(context), name))


@app.command()
def authorize(
    context: typer.Context,
    name: str,
    wait: Annotated[bool, typer.Option(help="Wait until the provider has come back.")] = True,
    browser: Annotated[bool, typer.Option(help="On a terminal, open the page.")] = True,
) -> None:
    """Print the address of the provider's consent page, and wait for the result."""
    from stockpot.connections.shapes import ConsentPage

    client = client_of(context)
    page = client.fetch(ConsentPage, "POST", ("connections", name, "authorize"))
    terminal.tell(f"The provider must have this redirect URI registered: {page.redirect_uri}\nGive consent at:")
    terminal.say(page.url)
    if browser and sys.stdout.isatty():
        import webbrowser

        webbrowser.open(page.url)
    if wait:
        terminal.tell("Waiting. The address goes on working if you stop this with Ctrl-C.")
        result = _result_of(client, name, page)
        if result is None or result.error:
            failure = result.error if result else f"The provider did not come back to {page.redirect_uri} in time."
            terminal.complain(f"{name} was not authorized. {failure}")
            raise typer.Exit(1)
        if result.warning:
            terminal.tell(f"warning: {result.warning}", "yellow")
        terminal.tell(f"{name} is ready.", "green")


def _result_of(client: "Client", name: str, page: "ConsentPage") -> "ConsentResult | None":
    """Waits until the provider has come back."""
    from stockpot.connections.shapes import CONSENT_SECONDS

    deadline = time.monotonic() + CONSENT_SECONDS
    while (result := _fetch(client, name).last_consent) is None or result.id != page.id:
        if time.monotonic() > deadline:
            return None
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    return result


def _fetch(client: "Client", name: str) -> "ConnectionSummary":
    from stockpot.connections.shapes import ConnectionSummary

    return client.fetch(ConnectionSummary, "GET", ("connections", name))


@app.command()
def delete(context: typer.Context, name: str) -> None:
    """Remove a connection. A consent is not revoked at the provider."""
    client_of(context).request("DELETE", ("connections", name))
    terminal.say(f"{name} is deleted.")
