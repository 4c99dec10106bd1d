"""How each type of connection puts its credential on a request."""

from base64 import b64encode
from collections.abc import Iterator
from datetime import UTC, datetime
from urllib.parse import quote, unquote_plus

from stockpot.connections.definitions import Aws, Basic, Bearer, Named, OAuth2
from stockpot.connections.keeper import Connection
from stockpot.connections.signing import signed
from stockpot.egress.messages import Request

_SHORTEST_PASSWORD = 4  # some services take their key as the username, and `X` as the password
_SHORTEST_KEY = 16


async def with_credential(request: Request, definition: Bearer | Basic | Named | Aws) -> Request:
    match definition:
        case Bearer():
            return with_token(request, definition.token)
        case Basic():
            return request.with_header(b"Authorization", f"Basic {_pair(definition)}".encode())
        case Named(type="header"):
            return request.with_header(definition.name.encode(), definition.value.encode())
        case Named():
            field = f"{quote(definition.name, safe='')}={quote(definition.value, safe='')}"
            return request.at(without_field(request, definition.name).target.with_query(field).path)
        case Aws():
            return await signed(request, definition, datetime.now(UTC))


def with_token(request: Request, token: str) -> Request:
    return request.with_header(b"Authorization", f"Bearer {token}".encode())


def without_field(request: Request, name: str, only: tuple[str, ...] | None = None) -> Request:
    """Of the query. A link that a service gave may have the credential in it already, or its mask."""

    def goes(field: str) -> bool:
        key, value = map(unquote_plus, field.partition("=")[::2])
        return key == name and (only is None or value in only)

    path, _, query = request.target.path.partition("?")
    kept = "&".join(field for field in query.split("&") if not goes(field))
    return request if kept == query else request.at(f"{path}?{kept}" if kept else path)


def quotable(connection: Connection) -> Iterator[str]:
    """What a service knows, and could say back. None is ever sent the password of a database or a mail server."""
    match definition := connection.definition:
        case Bearer():
            yield definition.token
        case Basic():
            yield _pair(definition)
            if len(definition.password) >= _SHORTEST_PASSWORD:
                yield definition.password
            if len(definition.username) >= _SHORTEST_KEY and "@" not in definition.username:
                yield definition.username
        case Named():
            yield definition.value
            if len(key := definition.value.rpartition(" ")[2]) >= _SHORTEST_PASSWORD:  # after `Token` or the like
                yield key
        case Aws(session_token=str(token)):
            yield token
        case OAuth2():
            yield from connection.tokens


def _pair(basic: Basic) -> str:
    return b64encode(f"{basic.username}:{basic.password}".encode()).decode()
