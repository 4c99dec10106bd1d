"""Where a server is. No message repeats a value, since a URL holds a password."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Literal
from urllib.parse import parse_qsl, unquote, urlsplit

import httpx

from stockpot.errors import BadValue

Engine = Literal["postgresql", "mysql"]
SslMode = Literal["disable", "prefer", "require", "verify-full"]

_ENGINES: dict[str, Engine] = {
    "postgresql": "postgresql",
    "postgres": "postgresql",
    "mysql": "mysql",
    "mariadb": "mysql",
}
_PORTS = {"postgresql": 5432, "mysql": 3306}
_SPELLINGS: dict[SslMode, tuple[str, ...]] = {
    "disable": ("disabled", "false", "0"),
    "prefer": ("preferred", "allow"),
    "require": ("required", "no-verify"),
    "verify-full": ("verify-ca", "verify-identity", "true", "1"),
}
_MODES = {each: mode for mode, others in _SPELLINGS.items() for each in (mode, *others)}
_SSL_OPTIONS = ("sslmode", "ssl-mode", "ssl_mode", "ssl")
_NAME, _LONGEST_NAME = re.compile(r"[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*"), 253
_LIKE = "Write it like `postgresql://user:password@db.example.com:5432/shop`, or with `mysql://`."
_ESCAPE = "In a user or a password, write `/` as %2F, `?` as %3F, `#` as %23, `[` as %5B, `]` as %5D and `%` as %25."


@dataclass(frozen=True)
class Place:
    engine: Engine
    host: str
    port: int
    user: str
    password: str = field(repr=False)
    database: str
    """Empty where MySQL is to select none."""
    sslmode: SslMode


def ascii_name(text: str) -> str:
    """Of a host or a domain, or else empty. Python's own codec would take straße.example for strasse.example."""
    with suppress(httpx.InvalidURL):
        name = text.lower() if text.isascii() else httpx.URL(host=text).raw_host.decode()
        if len(name) <= _LONGEST_NAME and _NAME.fullmatch(name):
            return name
    return ""


def host_name(text: str) -> str:
    """As it is looked up, and as a certificate has it."""
    with suppress(ValueError):
        if "%" not in text:
            return str(ip_address(text.removeprefix("[").removesuffix("]")))
    if name := ascii_name(text.removesuffix(".")):
        return name
    raise BadValue("should be one name or address, like `mail.example.com`, with no scheme, user or port.")


def netloc(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def place_of(url: str) -> Place:
    scheme, _, rest = url.partition("://")
    if (engine := _ENGINES.get(scheme.lower().partition("+")[0])) is None:
        hint = " For data in files, give `sql` its `tables`." if scheme.startswith(("sqlite", "duckdb")) else ""
        raise BadValue(f"is not of a PostgreSQL, MySQL or MariaDB server. {_LIKE}{hint}")
    authority, tail = re.findall("([^/?#]*)(.*)", rest)[0]
    credentials, _, address = authority.rpartition("@")
    # Otherwise a part of the password would be taken for the host, and shown.
    if "#" in tail or "@" in tail:
        raise BadValue(f"has a `#`, or an `@` after its host. {_ESCAPE}")
    host, port = _address(address)
    path, _, query = tail.partition("?")
    user, password, database = map(_decoded, (*credentials.partition(":")[::2], path.removeprefix("/")))
    if not user:
        raise BadValue(f"has no user. {_LIKE}")
    database = database or (user if engine == "postgresql" else "")
    return Place(engine, host, port or _PORTS[engine], user, password, database, _sslmode(query))


def _address(text: str) -> tuple[str, int | None]:
    with suppress(ValueError):
        parts = urlsplit(f"//{text}")
        if parts.port != 0:
            return host_name(parts.hostname or ""), parts.port
    raise BadValue(f"should name one host that is reached by TCP, with a port from 1 to 65535 or none. {_LIKE}")


def _decoded(text: str) -> str:
    with suppress(UnicodeError):
        if "\0" not in (decoded := unquote(text, errors="strict")):
            return decoded
    raise BadValue(f"has a `%` that does not stand for text. {_ESCAPE}")


def _sslmode(query: str) -> SslMode:
    """Any other option could name a further host, a socket or a file of the worker's."""
    modes: set[SslMode] = set()
    for name, value in parse_qsl(query.lower(), keep_blank_values=True):
        if name in _SSL_OPTIONS:
            if (mode := _MODES.get(value.replace("_", "-"))) is None:
                raise BadValue(f"has a `{name}` other than `disable`, `prefer`, `require` and `verify-full`.")
            modes.add(mode)
        elif name != "charset" or value not in ("utf8", "utf8mb4", "utf-8"):
            which = f"the option `{name}`" if value and re.fullmatch("[a-z_-]{1,30}", name) else "an unknown option"
            raise BadValue(f"has {which}. Leave it out: only `sslmode`, `ssl-mode`, `ssl` and `charset=utf8mb4` work.")
    if len(modes) > 1:
        raise BadValue("has options that ask for different kinds of TLS. Keep one `sslmode`.")
    return modes.pop() if modes else "prefer"
