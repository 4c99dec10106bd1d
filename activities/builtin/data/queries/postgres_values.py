"""Values as PostgreSQL takes and gives them."""

import re
from base64 import b64encode
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import psycopg
from psycopg.abc import Buffer
from psycopg.adapt import Loader
from psycopg.pq.abc import PGresult
from psycopg.types.json import set_json_loads

from activities.builtin.data.queries.binding import Filled
from activities.builtin.data.queries.results import exact_loads
from stockpot.errors import BadValue
from stockpot.values import Json, as_text

OIDS = {info.name: info.oid for info in psycopg.postgres.types}
UNKNOWN = 0
JSON = (OIDS["json"], OIDS["jsonb"])
_IN_DUCKDB = {
    "bool": "BOOLEAN",
    "int2": "SMALLINT",
    "int4": "INTEGER",
    "int8": "BIGINT",
    "float4": "DOUBLE",
    "float8": "DOUBLE",
    "date": "DATE",
    "time": "TIME",
    "timestamp": "TIMESTAMP",
    "timestamptz": "TIMESTAMPTZ",
    "uuid": "UUID",
    "json": "JSON",
    "jsonb": "JSON",
    "bytea": "BLOB",
}
_READ_BY_PSYCOPG = ("bool", "int2", "int4", "int8", "float4", "float8", "numeric", "json", "jsonb")


class _Parameter(NamedTuple):
    text: bytes | None
    type: int
    """Like a quoted literal, one of an unknown type takes that which its place wants."""
    as_json: bytes | None = None
    """Of a list, which is an array of `type` only if its place wants neither JSON nor another array."""


class PostgresFilled(Filled):
    def bind(self, value: Json) -> str:
        if not isinstance(value, list):
            return super().bind(_Parameter(_spelled(value), OIDS.get(_type_of(value), UNKNOWN)))
        types = {_type_of(each) for each in value if each is not None}
        widest = next((each for each in ("", "bool", "numeric", "int8", "int4") if each in types), "")
        return super().bind(
            _Parameter(_array(value), psycopg.postgres.types[widest or "text"].array_oid, _spelled(value))
        )

    def element_of(self, values: Json) -> str:
        is_open = isinstance(values, list) and (not values or not all(map(_type_of, values)))
        return super().bind(_Parameter(_array(values), UNKNOWN)) if is_open else self._numbers(values)

    def _numbers(self, values: Json) -> str:
        """They keep their own type, so that one too large for the column is no error."""
        bound = self.value(values)
        self.parameters[-1] = self.parameters[-1]._replace(as_json=None)
        return bound

    def members(self, values: list[Json], *, is_negated: bool) -> str:
        return f"{'<> ALL' if is_negated else '= ANY'}({self.element_of(values)})"


def _type_of(value: Json) -> str:
    if type(value) is int and abs(value) < 2**63:
        return "int4" if abs(value) < 2**31 else "int8"
    return "bool" if isinstance(value, bool) else "numeric" if isinstance(value, int | float) else ""


def _spelled(value: Json) -> bytes | None:
    if isinstance(value, str) and "\0" in value:
        raise BadValue("A value holds a zero byte, which PostgreSQL's text cannot.", code="sql_error")
    return None if value is None else as_text(value).encode()


def _array(values: list[Json]) -> bytes:
    texts = map(_spelled, values)
    return b"{%s}" % b",".join(
        b"NULL" if each is None else b'"%s"' % re.sub(rb'["\\]', rb"\\\g<0>", each) for each in texts
    )


class _Text(Loader):
    def load(self, data: Buffer) -> str:
        return self.read(bytes(data).decode())

    def read(self, text: str) -> str:
        return text


class _Timestamp(_Text):
    def read(self, text: str) -> str:
        return text.replace(" ", "T", 1)


class _Instant(_Timestamp):
    def read(self, text: str) -> str:
        with suppress(ValueError, OverflowError):  # `infinity`, or a year that Python lacks
            text = re.sub(
                r"\.?0*\+00:00", "Z", datetime.fromisoformat(text).astimezone(UTC).isoformat("T", "microseconds")
            )
        return super().read(text)


class _Bytes(_Text):
    def read(self, text: str) -> str:
        return b64encode(bytes.fromhex(text[2:])).decode()


def read_exactly(connection: psycopg.Connection) -> None:
    """psycopg's own readers have no months in an interval, and no year after 9999."""
    special = {"timestamp": _Timestamp, "timestamptz": _Instant, "bytea": _Bytes}
    for name in OIDS.keys() - _READ_BY_PSYCOPG:
        connection.adapters.register_loader(OIDS[name], special.get(name, _Text))
    set_json_loads(lambda text: exact_loads(text if isinstance(text, str) else text.decode()), connection)


def columns_of(answer: PGresult) -> tuple[list[str], list[str | None]]:
    names, types = [], list[str | None]()
    for index in range(answer.nfields):
        info, is_sized = psycopg.postgres.types.get(oid := answer.ftype(index)), (size := answer.fmod(index) - 4) >= 0
        names.append((answer.fname(index) or b"").decode())
        if oid == OIDS["numeric"] and is_sized and size & 0xFFFF <= size >> 16 <= 38:
            types.append(f"DECIMAL({size >> 16}, {size & 0xFFFF})")
        elif oid == OIDS["numeric"] or (info and oid == info.array_oid):
            types.append(None)
        else:
            types.append(_IN_DUCKDB.get(info.name if info else "", "VARCHAR"))
    return names, types
