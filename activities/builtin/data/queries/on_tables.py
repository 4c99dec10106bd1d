"""The job of a `sql` node that has no connection: a DuckDB of its own, which can reach only the node's tables."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection, StatementType
from duckdb.sqltypes import DuckDBPyType

from activities.builtin.data.formats.csv_writer import csv_cell
from activities.builtin.data.queries import spelling
from activities.builtin.data.queries.binding import Filled
from activities.builtin.data.queries.column_types import name_in_sql, text_in_sql
from activities.builtin.data.queries.databases import at_item, refusal
from activities.builtin.data.queries.json_tables import reading, staged
from activities.builtin.data.queries.results import Result, exact_loads
from activities.builtin.data.queries.sealed import sealed_database
from activities.builtin.data.queries.setbacks import can_do_better, failure_of, words_in
from activities.builtin.data.queries.tables import Table, table_of
from stockpot.errors import BadValue, StockpotError
from stockpot.language.bound import Part, Parts
from stockpot.values import Json, clip

_MOST_DIGITS = 12
_QUERIES = (StatementType.SELECT, StatementType.MULTI)  # the second is a PIVOT
_STEPS = (
    *(StatementType.CREATE, StatementType.CREATE_FUNC, StatementType.ALTER, StatementType.DROP),
    *(StatementType.INSERT, StatementType.UPDATE, StatementType.DELETE, StatementType.MERGE_INTO),
)
_INTERPOLATES = re.compile(r"\b(median|quantile_cont|percentile_cont|mad)\s*\(", re.IGNORECASE)
_FORMATS = {"csv": "csv, HEADER, NEW_LINE '\\r\\n'", "jsonl": "json", "parquet": "parquet"}


class _Filled(Filled):
    def bind(self, value: Json) -> str:
        return super().bind(str(value) if type(value) is int and abs(value) >= 2**127 else value)


def run(tables: Json, queries: list[Parts], has_each: bool, to: str | None, folder: str, hidden: str | None) -> Json:
    """Gives the output or, if it has written the file `result` in the folder, null."""
    place, known = Path(folder), dict[str, Table]()
    for name, given in tables.items():
        with _at_table(name, given):
            known[name] = table_of(given, place / f"rows-{len(known)}")
    more_digits = max(_digits_for(part) for parts in queries for part in (*parts, ""))
    while True:
        with sealed_database(place) as db:
            try:
                for name, table in known.items():
                    table.define(db, name, more_digits)
                if to and not has_each:
                    return _write(db, _prepared(db, queries[0]), to, place / "result", hidden)
                return _gather(db, queries, has_each, to, place, hidden)
            except _Failed as failed:
                error, item = failed.args
            except duckdb.Error as raised:
                error, item = raised, None
            try:
                if not can_do_better(db, known, error):
                    raise error
            except duckdb.Error as last:
                with at_item(item or 0, has_each=item is not None):
                    raise failure_of(last, known, tables) from None


def _digits_for(part: Part) -> int:
    """DuckDB cuts to a column's scale both its median and a text that is compared with it."""
    if isinstance(part, str):
        return 4 * bool(_INTERPOLATES.search(part))
    found = isinstance(text := part.get("value"), str) and re.fullmatch(r"-?\d*\.(\d+)", text)
    return min(len(found[1]), _MOST_DIGITS) if found else 0


def write_nothing(to: str, folder: str) -> None:
    (result := Result.going_to(to, Path(folder))).close()
    if to == "parquet":
        rewrite_as_parquet(result, Path(folder), None)


class _Failed(Exception):
    """DuckDB's error, and the number of the item."""


def _prepared(db: DuckDBPyConnection, parts: Parts) -> _Filled:
    """Runs all statements but the last, and gives that."""
    *earlier, last = _Filled.all_of(parts, "duckdb")
    for statement in earlier:
        if any(each.type not in (*_STEPS, *_QUERIES) for each in db.extract_statements(statement.text)):
            raise _not_here(statement, "Before the last statement there can be only such as CREATE, INSERT and UPDATE.")
        db.execute(statement.text, statement.parameters)
    if any(each.type not in _QUERIES for each in db.extract_statements(last.text)):
        raise _not_here(last, "The last statement should be a query. To write a file, set `to`.")
    return last


def _not_here(statement: _Filled, rule: str) -> BadValue:
    start = clip(" ".join(statement.text.split()), 40)
    return BadValue(f"`{start}` cannot run without a `connection`. {rule}", code="invalid_query")


def _chosen(
    db: DuckDBPyConnection, query: _Filled, spell: Callable[[str, DuckDBPyType], str], hidden: str | None
) -> tuple[dict[str, str], str]:
    """The SQL for each column by its name, and the rest of a query for them."""
    source = f"FROM ({query.text}\n)"
    columns = db.execute(f"SELECT * {source} LIMIT 0", query.parameters).description
    safe = [
        (name, spelling.without(hidden, name_in_sql(name), type) if hidden else name_in_sql(name), type)
        for name, type, *_ in columns
    ]
    return {name: spell(f"({column})", type) for name, column, type in safe}, source


def _write(db: DuckDBPyConnection, query: _Filled, to: str, path: Path, hidden: str | None) -> None:
    spell = {"csv": spelling.in_csv, "jsonl": spelling.in_json, "parquet": spelling.in_parquet}[to]
    columns, source = _chosen(db, query, spell, hidden)
    named = (f"{sql} AS {name_in_sql(csv_cell(name) if to == 'csv' else name)}" for name, sql in columns.items())
    options = f"FORMAT {_FORMATS[to]}, USE_TMP_FILE false"
    db.execute(f"COPY (SELECT {', '.join(named)} {source}) TO {text_in_sql(str(path))} ({options})", query.parameters)


def _gather(
    db: DuckDBPyConnection, queries: list[Parts], has_each: bool, to: str | None, folder: Path, hidden: str | None
) -> Json:
    with Result.going_to(to, folder) as result:
        for number, parts in enumerate(queries, 1):
            try:
                with at_item(number, has_each=has_each):
                    _fetch(db, _prepared(db, parts), result, hidden)
            except duckdb.Error as error:
                raise _Failed(error, number if has_each else None) from None
    if to == "parquet":
        rewrite_as_parquet(result, folder, None)
    return result.output()


def _fetch(db: DuckDBPyConnection, query: _Filled, result: Result, hidden: str | None) -> None:
    columns, source = _chosen(db, query, spelling.in_json, hidden)
    result.begin(list(columns), [None] * len(columns))
    db.execute(f"SELECT json_array({', '.join(columns.values())}) {source}", query.parameters)
    while rows := db.fetchmany(500):
        result.add(exact_loads(row) for (row,) in rows)


def rewrite_as_parquet(result: Result, folder: Path, hidden: str | None) -> None:
    """From the JSON Lines in the file `rows`."""
    with (folder / "rows").open(encoding="utf-8", newline="\n") as lines:
        found = staged(map(exact_loads, lines), folder / "staged")
    types = {name: type or found.get(name, "VARCHAR") for name, type in zip(result.names, result.types, strict=True)}
    blobs = [name for name, type in types.items() if type == "BLOB"]
    query = _Filled()
    query.text = reading(folder / "staged", types | dict.fromkeys(blobs, "VARCHAR") if types else {"value": "VARCHAR"})
    if decoded := ", ".join(f"from_base64({name}) AS {name}" for name in map(name_in_sql, blobs)):
        query.text = f"SELECT * REPLACE ({decoded}) FROM ({query.text})"
    with sealed_database(folder) as db:
        try:
            _write(db, query, "parquet", folder / "result", hidden)
        except duckdb.Error as error:
            raise refusal(f"The result does not fit Parquet: {words_in(error)} Cast that column to text.") from None


@contextmanager
def _at_table(name: str, given: Json) -> Iterator[None]:
    try:
        yield
    except StockpotError as error:
        file = given.get("name", "")
        error.message = f"with.tables.{name}{f' ({file})' * (file not in error.message)}: {error.message}"
        raise
