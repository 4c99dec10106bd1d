"""A transaction on MySQL or MariaDB."""

import re
import socket
import ssl
from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal

import certifi
import pymysql
from pymysql.constants import CLIENT, FIELD_TYPE, SERVER_STATUS
from pymysql.cursors import SSCursor

from activities.builtin.data.queries.binding import Filled
from activities.builtin.data.queries.databases import SECONDS_TO_CONNECT, Session, Target, refusal, unreachable
from activities.builtin.data.queries.results import Result, exact_loads
from activities.builtin.data.queries.wording import Dialect
from stockpot.apart.child import log
from stockpot.language.bound import Parts
from stockpot.values import Json, dumps

_BINARY = 63
_INTEGERS = (FIELD_TYPE.TINY, FIELD_TYPE.SHORT, FIELD_TYPE.INT24, FIELD_TYPE.LONG, FIELD_TYPE.YEAR)
_READERS: dict[int, tuple[Callable[[str], Json], str | None]] = {
    **dict.fromkeys(_INTEGERS, (int, "BIGINT")),
    **dict.fromkeys((FIELD_TYPE.FLOAT, FIELD_TYPE.DOUBLE), (float, "DOUBLE")),
    **dict.fromkeys((FIELD_TYPE.DECIMAL, FIELD_TYPE.NEWDECIMAL), (Decimal, None)),
    **dict.fromkeys((FIELD_TYPE.DATETIME, FIELD_TYPE.TIMESTAMP), (lambda text: text.replace(" ", "T"), None)),
    FIELD_TYPE.LONGLONG: (int, None),  # it may be unsigned
    FIELD_TYPE.DATE: (str, None),  # it may be 0000-00-00
    FIELD_TYPE.TIME: (str, "VARCHAR"),
    FIELD_TYPE.JSON: (exact_loads, "JSON"),
}
# Too many connections, a server that is stopping, a lock's timeout, a deadlock, and lost connections.
_PASSING = (1040, 1053, 1205, 1213, 1927, 2003, 2006, 2013)
_SYNTAX = 1064
_NEAR_A_VALUE = re.compile(r"(near '(?:.*? )??)(?:_utf8mb4 0x|').*(' at line \d+)", re.DOTALL)
_MOST_WARNINGS = 10


class _Filled(Filled):
    """This driver binds on the client's side. Text goes in hex, so that no mode of the server can change its end."""

    quote = "`"

    def bind(self, value: Json) -> str:
        if isinstance(value, str | list):
            text = value if isinstance(value, str) else dumps(value)
            is_harmless = text.isascii() and all(each.isalnum() or each in " :-." for each in text)
            return f"'{text}'" if is_harmless else f"_utf8mb4 0x{text.encode().hex()}"  # `DATE '…'` takes only quotes
        return "NULL" if value is None else dumps(value)


class MySql(Session):
    def __init__(self, target: Target) -> None:
        self._target, self._connection = target, _connect(target)
        self._warnings = 0
        self._id = self._connection.thread_id()  # type: ignore[no-untyped-call]

    def run(self, parts: Parts, result: Result) -> int:
        status = self._connection.server_status  # type: ignore[attr-defined]
        is_bare = status & SERVER_STATUS.SERVER_STATUS_NO_BACKSLASH_ESCAPES
        dialect: Dialect = "mysql without escapes" if is_bare else "mysql"
        *earlier, last = _Filled.all_of(parts, dialect)
        for statement in earlier:
            self._execute(statement.text, None)
        return self._execute(last.text, result)

    def commit(self) -> None:
        with _translated():
            self._connection.commit()

    def cancel(self) -> None:
        with suppress(Exception), _connect(self._target) as other:
            other.cursor().execute(f"KILL {self._id}")

    def close(self) -> None:
        with suppress(pymysql.Error):
            self._connection.close()

    def _execute(self, text: str, result: Result | None) -> int:
        cursor = SSCursor(self._connection)
        with _translated():
            cursor.execute(text)
            count = cursor.rowcount
            if result is not None and cursor.description:
                readers = [_reader(field) for field in cursor._result.fields]  # type: ignore[attr-defined]
                result.begin([column[0] for column in cursor.description], [type for _, type in readers])
                while rows := cursor.fetchmany(100):
                    pairs = (zip(readers, row, strict=True) for row in rows)
                    result.add([None if each is None else read(each) for (read, _), each in row] for row in pairs)
            cursor.close()
            if cursor.warning_count and self._warnings < _MOST_WARNINGS:
                self._log_warnings()
        return count

    def _log_warnings(self) -> None:
        """Where others refuse a value, MySQL often cuts it to fit and only warns."""
        with SSCursor(self._connection) as cursor:
            cursor.execute(f"SHOW WARNINGS LIMIT {_MOST_WARNINGS}")
            for level, _, message in cursor.fetchall():
                self._warnings += 1
                log(message.replace("...", "…"), "info" if level == "Note" else "warning")


def _reader(field: Json) -> tuple[Callable[[Json], Json], str | None]:
    if field.type_code == FIELD_TYPE.BIT:
        return int.from_bytes, None
    if field.type_code == FIELD_TYPE.NEWDECIMAL and field.length <= 38:
        return Decimal, f"DECIMAL({field.length}, {field.scale})"
    if field.type_code in _READERS:
        return _READERS[field.type_code]
    return (lambda content: b64encode(content).decode(), "BLOB") if field.charsetnr == _BINARY else (str, "VARCHAR")


def _connect(target: Target) -> "pymysql.Connection[SSCursor]":
    connection = pymysql.connect(
        host=target.host,
        user=target.user,
        password=(target.password or "").encode(),
        database=target.database or None,
        charset="utf8mb4",
        conv=dict[Json, Json](pymysql.converters.encoders),  # its decoders lose what Python has no type for
        cursorclass=SSCursor,
        client_flag=CLIENT.FOUND_ROWS,  # so that `rowCount` counts as PostgreSQL does
        defer_connect=True,
        **_tls(target),
    )
    try:
        connection.connect(_socket(target))
    except OSError as error:
        raise unreachable(target, error.strerror or str(error), retry=True) from None
    except pymysql.Error as error:
        number, reason = _said(error)
        raise unreachable(target, reason, retry=number in _PASSING and "CERTIFICATE" not in reason) from None
    connection._read_timeout = None  # type: ignore[attr-defined]
    return connection


def _tls(target: Target) -> dict[str, Json]:
    if target.sslmode in ("disable", "prefer"):
        return {"ssl_disabled": target.sslmode == "disable" or None, "read_timeout": SECONDS_TO_CONNECT}
    context = ssl.create_default_context(cafile=target.trusted or certifi.where())
    if target.sslmode == "require":
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return {"ssl": context, "read_timeout": SECONDS_TO_CONNECT}


def _socket(target: Target) -> socket.socket:
    for address in target.addresses[:-1]:
        with suppress(OSError):
            return _dial(address, target.port)
    return _dial(target.addresses[-1], target.port)


def _dial(address: str, port: int) -> socket.socket:
    made = socket.create_connection((address, port), SECONDS_TO_CONNECT)
    made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return made


def _said(error: pymysql.Error) -> tuple[int, str]:
    return (error.args[0], str(error.args[1])) if len(error.args) == 2 else (2013, str(error))


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except pymysql.Error as error:
        number, message = _said(error)
        message = _NEAR_A_VALUE.sub(r"\1{{ … }}\2", message)  # it may be a secret, in hex and cut short
        details = {"sqlstate": getattr(error, "sqlstate", None), "number": number}
        raise refusal(
            f"{message}.",
            details,
            retry=number in _PASSING,
            is_syntax=number == _SYNTAX and "near '{{" in message,
        ) from None
