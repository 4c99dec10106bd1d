"""A transaction on PostgreSQL. It is on libpq's level, since a cursor streams only what is known to give rows."""

import os
import re
import select
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import certifi
import psycopg
from psycopg import pq
from psycopg.abc import Buffer
from psycopg.adapt import Loader, Transformer
from psycopg.errors import IndeterminateDatatype, error_from_result
from psycopg.pq.abc import PGresult
from psycopg.types.json import set_json_loads

from activities.builtin.data.queries.binding import Filled
from activities.builtin.data.queries.databases import SECONDS_TO_CONNECT, Session, Target, refusal, unreachable
from activities.builtin.data.queries.results import Result, exact_loads
from stockpot.errors import BadValue, ComponentError
from stockpot.language.bound import Parts
from stockpot.values import Json, as_text

_OIDS = {info.name: info.oid for info in psycopg.postgres.types}
_UNKNOWN = 0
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
_WITH_ROWS = (pq.ExecStatus.TUPLES_OK, pq.ExecStatus.TUPLES_CHUNK, pq.ExecStatus.SINGLE_TUPLE)
# Lost connections, conflicts between transactions, and a server that is full, stopping or starting.
_PASSING = ("08", "40001", "40P01", "53300", "55P03", "57P")
_SETTING_UP = (
    "BEGIN; SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = iso_8601; SET LOCAL bytea_output = hex; "
    "SET LOCAL extra_float_digits = 3; SET LOCAL standard_conforming_strings = on"
)
# Without it, the query of a worker that was killed runs on and keeps its locks.
_WATCHING = (
    "SELECT set_config(name, '1000', true) FROM pg_settings "
    "WHERE name = 'client_connection_check_interval' AND version() LIKE '%linux%'"
)


class _Filled(Filled):
    """Each parameter is its text and its type. Like a quoted literal, text takes the type that its place wants."""

    def bind(self, value: Json) -> str:
        if not isinstance(value, list):
            return super().bind((_spelled(value), _OIDS.get(_type_of(value), _UNKNOWN)))
        types = {_type_of(each) for each in value if each is not None}
        widest = next((each for each in ("", "bool", "numeric", "int8", "int4") if each in types), None)
        oid = _UNKNOWN if widest is None else psycopg.postgres.types[widest or "text"].array_oid
        return super().bind((_array(value), oid))

    def element_of(self, values: Json) -> str:
        is_open = isinstance(values, list) and any(isinstance(each, str) for each in values)
        return super().bind((_array(values), _UNKNOWN)) if is_open else self.value(values)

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


class Postgres(Session):
    def __init__(self, target: Target) -> None:
        self._connection = _connect(target)
        self._link, self._types = self._connection.pgconn, dict[tuple[str, tuple[int, ...]], list[int]]()
        special = {"timestamp": _Timestamp, "timestamptz": _Instant, "bytea": _Bytes}
        for name in _OIDS.keys() - _READ_BY_PSYCOPG:
            self._connection.adapters.register_loader(_OIDS[name], special.get(name, _Text))
        set_json_loads(lambda text: exact_loads(text if isinstance(text, str) else text.decode()), self._connection)
        self._do(f"{_SETTING_UP}; {_WATCHING}")

    def run(self, parts: Parts, result: Result) -> int:
        *earlier, last = _Filled.all_of(parts, "postgresql")
        for statement in earlier:
            self._execute(statement, None)
        return self._execute(last, result)

    def commit(self) -> None:
        self._do("COMMIT")

    def cancel(self) -> None:
        with suppress(psycopg.Error):
            self._connection.cancel_safe(timeout=2)

    def close(self) -> None:
        self._connection.close()

    def _execute(self, statement: _Filled, result: Result | None) -> int:
        count, reader = 0, Transformer(self._connection)
        with _translated():
            values, types = [value for value, _ in statement.parameters], self._types_of(statement)
            self._link.send_query_params(statement.text.encode(), values, types)
            if psycopg.capabilities.has_stream_chunked():
                self._link.set_chunked_rows_mode(100)
            else:
                self._link.set_single_row_mode()
            for answer in self._answers():
                count = answer.command_tuples or count
                if result is not None and answer.status in _WITH_ROWS and answer.nfields:
                    if reader.pgresult is None:
                        result.begin(*_columns(answer))
                    reader.set_pgresult(answer, set_loaders=reader.pgresult is None)
                    result.add(reader.load_rows(0, answer.ntuples, tuple))
        return count

    def _types_of(self, statement: _Filled) -> list[int]:
        """Where its place wants no type, as in `$1 IS NULL`, a literal would be text, and so a parameter is made."""
        types = [type for _, type in statement.parameters]
        if _UNKNOWN not in types or (key := (statement.text, tuple(types))) in self._types:
            return self._types.get((statement.text, tuple(types)), types)
        self._do("SAVEPOINT stockpot")
        while True:
            try:
                self._link.send_prepare(b"", statement.text.encode(), types)
                list(self._answers())
                break
            except IndeterminateDatatype as error:
                number = int(found[1]) if (found := re.search(r"\$(\d+)", error.diag.message_primary or "")) else 0
                if not 0 < number <= len(types) or types[number - 1] != _UNKNOWN:
                    raise
                types[number - 1] = _OIDS["text"]
                self._do("ROLLBACK TO stockpot")
        self._do("RELEASE stockpot")
        return self._types.setdefault(key, types)

    def _do(self, command: str) -> None:
        with _translated():
            self._link.send_query(command.encode())
            list(self._answers())

    def _answers(self) -> Iterator[PGresult]:
        """It waits in Python, where a signal can stop it."""
        link, failure = self._link, None
        while link.flush():
            select.select([link.socket], [link.socket], [])
            link.consume_input()
        while True:
            while link.is_busy():
                select.select([link.socket], [], [])
                link.consume_input()
            if (answer := link.get_result()) is None:
                break
            if answer.status in (pq.ExecStatus.COPY_IN, pq.ExecStatus.COPY_OUT):
                raise BadValue("`COPY` has no client to read or write. Use `each` or `to`.", code="invalid_query")
            if answer.status == pq.ExecStatus.FATAL_ERROR:
                failure = failure or error_from_result(answer)
            else:
                yield answer
        if failure:
            raise failure


def _columns(answer: PGresult) -> tuple[list[str], list[str | None]]:
    names, types = [], list[str | None]()
    for index in range(answer.nfields):
        info, is_sized = psycopg.postgres.types.get(oid := answer.ftype(index)), (size := answer.fmod(index) - 4) >= 0
        names.append((answer.fname(index) or b"").decode())
        if oid == _OIDS["numeric"] and is_sized and size & 0xFFFF <= size >> 16 <= 38:
            types.append(f"DECIMAL({size >> 16}, {size & 0xFFFF})")
        elif oid == _OIDS["numeric"] or (info and oid == info.array_oid):
            types.append(None)
        else:
            types.append(_IN_DUCKDB.get(info.name if info else "", "VARCHAR"))
    return names, types


def _connect(target: Target) -> psycopg.Connection:
    """Nothing of the worker's user takes part: no password file, certificate or Kerberos ticket."""
    nothing, is_verified = os.path.join(os.devnull, "none"), target.sslmode == "verify-full"  # noqa: PTH118
    try:
        return psycopg.connect(
            host=",".join([target.host] * len(target.addresses)),
            hostaddr=",".join(target.addresses),
            port=target.port,
            user=target.user,
            password=target.password,
            dbname=target.database,
            sslmode=target.sslmode,
            sslrootcert=(target.trusted or certifi.where()) if is_verified else nothing,
            sslcert=nothing,
            passfile=nothing,
            gssencmode="disable",
            client_encoding="UTF8",
            application_name="stockpot",
            connect_timeout=SECONDS_TO_CONNECT,
            autocommit=True,
        )
    except psycopg.Error as error:
        reason = str(error).partition("\n")[0].rpartition("failed: ")[2].removeprefix("FATAL:").strip()
        is_lasting = re.search("authentication|password|does not exist|pg_hba|certificate|SSL was required", str(error))
        raise unreachable(target, reason, retry=not is_lasting) from None


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except psycopg.Error as error:
        raise _failure(error) from None


def _failure(error: psycopg.Error) -> ComponentError:
    said, state = error.diag, error.sqlstate or "08006"
    message = " ".join(filter(None, (f"{said.message_primary or error}.", said.message_detail, said.message_hint)))
    if state == "42804" and re.search(r"type jsonb? but .*\[\]", message):
        message += " For a list as JSON, write `{{ … | tojson }}`."
    details = {"sqlstate": state} | ({"constraint": said.constraint_name} if said.constraint_name else {})
    return refusal(message, details, retry=state.startswith(_PASSING), is_syntax=state == "42601" and '"$' in message)
