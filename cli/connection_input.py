"""Puts a connection's definition together from flags, a file, a preset and whatever holds its credential."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic.alias_generators import to_snake

from cli import files, terminal
from stockpot.connections.checking import read_definition
from stockpot.connections.presets import from_google, with_preset
from stockpot.errors import BadValue, Invalid, suggest
from stockpot.values import Json

_PIPE = Path("-")
_CREDENTIALS = {
    "bearer": "token",
    "basic": "password",
    "header": "value",
    "query": "value",
    "oauth2": "clientSecret",
    "aws": "secretAccessKey",
    "database": "url",
    "smtp": "password",
    "imap": "password",
}
_MAIL = ("smtp", "imap")
_WITH_OWN_FLAG = (
    "grant",
    "clientId",
    "tokenUrl",
    "authorizeUrl",
    "username",
    "name",
    "accessKeyId",
    "region",
    "service",
    "host",
    "port",
    "tls",
    "oauth",
    "from",
)


@dataclass(frozen=True)
class Secret:
    """Where the one credential that each type has comes from."""

    text: str | None
    file: Path | None
    variable: str | None

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.text, self.file, self.variable)) > 1:
            raise BadValue("Give only one of --secret, --secret-file and --secret-env.")

    def given(self) -> str | None:
        if self.file is not None:
            return files.read_text(self.file)
        return self.text if self.variable is None else from_environment(self.variable)


def from_environment(variable: str) -> str:
    # The name is not repeated, since `$NAME` in its place is an easy slip.
    if not os.environ.get(variable):
        raise BadValue("The environment variable is not set. Give its name with no `$`, and export it.")
    return os.environ[variable]


def params_of(pairs: Sequence[str]) -> dict[str, str]:
    if not all("=" in pair for pair in pairs):
        raise BadValue("Write each --param as NAME=VALUE.")
    return dict(pair.split("=", 1) for pair in pairs)


def definition_of(
    flags: dict[str, Json], file: Path | None, preset: str | None, tenant: str | None, secret: Secret
) -> dict[str, Json]:
    """Flags win over the file, and both over the preset."""
    fields = _read(file) if file else {}
    if (googles := from_google(fields)) is not None:
        fields, preset = googles, preset or "google"
    if isinstance(fields.get("scopes"), str):
        fields["scopes"] = fields["scopes"].replace(",", " ").split()
    if not isinstance(fields.get("params", {}), dict) or not isinstance(fields.get("scopes", []), list):
        raise BadValue(f"{file}: `scopes` should be a list, and `params` an object of names and values.")
    flags = {**flags, "params": {**fields.get("params", {}), **flags["params"]}}
    fields |= {key: value for key, value in flags.items() if value}
    if tenant is not None and preset != "microsoft":
        raise BadValue("--tenant is only for `--preset microsoft`. The connection belongs to the API key's tenant.")
    if preset:
        fields = with_preset(preset, fields, tenant)
    if "grant" in fields or "tokenUrl" in fields:
        fields.setdefault("type", "oauth2")
    field, is_for_mail = _credential_of(fields), fields["type"] in _MAIL
    if is_for_mail and flags["hosts"]:
        fields["host"] = " ".join(fields.pop("hosts"))
    is_needed = not is_for_mail or bool(fields.get("username") and not fields.get("oauth"))
    _check_all_but(field, {field: "to-come", **fields} if is_needed else fields)
    if (given := secret.given()) is not None:
        fields[field] = given
    elif is_needed and field not in fields and file != _PIPE:
        fields[field] = _asked(field)
    return fields


def _credential_of(fields: dict[str, Json]) -> str:
    if "type" not in fields:
        raise BadValue("Say what it is, with --preset, --file or --type. `set` stores a connection anew, as a whole.")
    if (kind := str(fields["type"])) not in _CREDENTIALS:
        raise BadValue(f"There is no such type of connection.{suggest(kind, _CREDENTIALS)}")
    return "privateKey" if kind == "oauth2" and fields.get("grant") == "jwt_bearer" else _CREDENTIALS[kind]


def _check_all_but(credential: str, fields: dict[str, Json]) -> None:
    """Before the credential is asked for or sent: with `--url` in place of `--base-url`, it would go to the service."""
    try:
        read_definition(fields)
    except Invalid as invalid:
        if problems := [each for each in invalid.problems if each.path != credential]:
            raise BadValue("\n".join(each.message + _flag_for(each.path) for each in problems)) from None


def _flag_for(field: str) -> str:
    if field == "baseUrl":
        return " Its flag is --base-url; --url is the gateway's address."
    return f" Its flag is --{to_snake(field).replace('_', '-')}." if field in _WITH_OWN_FLAG else ""


def _asked(field: str) -> str:
    if not sys.stdin.isatty():
        if not (piped := files.read_text(_PIPE)).strip():
            way_out = "Pipe it in, or use --secret-env" if field == "url" else "If it has none, say `--secret ''`"
            raise BadValue(f"Standard input is empty, so there is no {field}. {way_out}.")
        return piped
    if field == "privateKey":
        raise BadValue("Give the private key with `--secret-file KEY.pem`, or Google's key with `--file KEY.json`.")
    return terminal.ask_hidden(field, default="")


def _read(file: Path) -> dict[str, Json]:
    try:
        value = files.read_value(file)
    except Invalid as invalid:  # which would be shown with its line, and so with a credential
        place = f"{file}:{invalid.problems[0].line or 1}:{invalid.problems[0].column or 1}"
        raise BadValue(f"{place}: This cannot be read as JSON or YAML, or has a key twice.") from None
    if not isinstance(value, dict):
        raise BadValue(f"{file} should hold a connection's fields. A token or a PEM key goes in --secret-file.")
    return {key: each for key, each in value.items() if each is not None}
