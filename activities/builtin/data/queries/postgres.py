"""A transaction on PostgreSQL. It is on libpq's level, since a cursor streams only what is known to give rows."""

import os
import re
import select
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import certifi
import psycopg
from psycopg import pq
from psycopg.adapt import Transformer
from psycopg.errors import IndeterminateDatatype, error_from_result
from psycopg.pq.abc import PGresult

from activities.builtin.data.queries.databases import SECONDS_TO_CONNECT, Session, Target, refusal, unreachable
from activities.builtin.data.queries.postgres_values import (
    JSON,
    OIDS,
    UNKNOWN,
    PostgresFilled,
    columns_of,
    read_exactly,
)
from activities.builtin.data.queries.results import Result
from stockpot.errors import BadValue, ComponentError
from stockpot.language.bound import Parts

_WITH_ROWS = (pq.ExecStatus.TUPLES_OK, pq.ExecStatus.TUPLES_CHUNK, pq.ExecStatus.SINGLE_TUPLE)
# Lost connections, conflicts between transactions, and a server that is full, stopping or starting.
_PASSING = ("08", "40001", "40P01", "53300", "55P03", "57P")
_SETTING_UP = (
    "BEGIN; SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = iso_8601; SET LOCAL bytea_output = hex; "
    "SET LOCAL extra_float_digits = 3; SET LOCAL standard_conforming_strings = on"
)
# Without it, the query of a worker that was killed runs on and keeps its locks.
_WATCHING = "SET LOCAL client_connection_check_interval = 1000"


class Postgres(Session):
    def __init__(self, target: Target) -> None:
        self._connection = _connect(target)
        self._link, self._types = self._connection.pgconn, dict[object, list[int]]()
        read_exactly(self._connection)
        try:
            self._do(f"{_SETTING_UP}; {_WATCHING}")
        except ComponentError:  # the server is older than 14, or its system cannot do it
            self._do(f"ROLLBACK; {_SETTING_UP}")

    def run(self, parts: Parts, result: Result) -> int:
        *earlier, last = PostgresFilled.all_of(parts, "postgresql")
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

    def _execute(self, statement: PostgresFilled, result: Result | None) -> int:
        count, reader = 0, Transformer(self._connection)
        with _translated():
            types = self._types_of(statement)
            pairs = zip(statement.parameters, types, strict=True)
            values = [each.as_json if each.as_json and type in JSON else each.text for each, type in pairs]
            self._link.send_query_params(statement.text.encode(), values, types)
            if psycopg.capabilities.has_stream_chunked():
                self._link.set_chunked_rows_mode(100)
            else:
                self._link.set_single_row_mode()
            for answer in self._answers():
                count = answer.command_tuples or count
                if result is not None and answer.status in _WITH_ROWS and answer.nfields:
                    if reader.pgresult is None:
                        result.begin(*columns_of(answer))
                    reader.set_pgresult(answer, set_loaders=reader.pgresult is None)
                    result.add(reader.load_rows(0, answer.ntuples, tuple))
        return count

    def _types_of(self, statement: PostgresFilled) -> list[int]:
        own = [each.type for each in statement.parameters]
        open = [UNKNOWN if each.as_json else each.type for each in statement.parameters]
        if UNKNOWN not in open:
            return own
        if (key := (statement.text, *own)) not in self._types:
            self._do("SAVEPOINT stockpot")
            try:
                wanted = self._wanted(statement.text, open, own)
            except psycopg.Error:  # as with `unnest`, which takes any array
                self._do("ROLLBACK TO stockpot")
                wanted = self._wanted(statement.text, own, own)
            self._do("RELEASE stockpot")
            self._types[key] = [
                old if old and new == OIDS["text"] else new for old, new in zip(own, wanted, strict=True)
            ]
        return self._types[key]

    def _wanted(self, text: str, types: list[int], own: list[int]) -> list[int]:
        """Where its place wants no type, as in `$1 IS NULL`, a literal would be text, and so a parameter is made."""
        try:
            self._link.send_prepare(b"", text.encode(), types)
            list(self._answers())
        except IndeterminateDatatype as error:
            at = int(found[1]) - 1 if (found := re.search(r"\$(\d+)", error.diag.message_primary or "")) else -1
            if not 0 <= at < len(types) or types[at] != UNKNOWN:
                raise
            self._do("ROLLBACK TO stockpot")
            return self._wanted(text, [*types[:at], own[at] or OIDS["text"], *types[at + 1 :]], own)
        self._link.send_describe_prepared(b"")
        (described,) = self._answers()
        return [described.param_type(at) for at in range(len(types))]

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
    details = {"sqlstate": state} | ({"constraint": said.constraint_name} if said.constraint_name else {})
    return refusal(message, details, retry=state.startswith(_PASSING), is_syntax=state == "42601" and '"$' in message)
