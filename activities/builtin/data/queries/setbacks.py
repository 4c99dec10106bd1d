"""What follows from an error of DuckDB's: better types for another try, or a message."""

import re

import duckdb
from duckdb import DuckDBPyConnection

from activities.builtin.data.queries.databases import refusal
from activities.builtin.data.queries.results import file_too_large
from activities.builtin.data.queries.tables import Table
from stockpot.errors import ComponentError, LimitExceeded, StockpotError
from stockpot.values import Json, limits

_NO_COLUMN = re.compile(
    r'(?:Referenced column|a column named|Column) "(.+?)"(?: not found| does not exist| referenced that|$)', re.M
)


def can_do_better(db: DuckDBPyConnection, tables: dict[str, Table], error: duckdb.Error) -> bool:
    if isinstance(error, duckdb.BinderException) and (found := _NO_COLUMN.search(str(error))):
        empty = [name for name, table in tables.items() if table.is_empty and found[1] not in table.types]
        named = [name for name in empty if f'"{name}"' in str(error).partition("\n")[0]]
        for name in (named or empty)[:1]:
            tables[name].types[found[1]] = '"NULL"'
        return bool(empty)
    if (
        isinstance(error, duckdb.BinderException)
        and '"NULL"' in str(error)
        and _takes_one_for_a_time(tables, str(error))
    ):
        return True
    may_be_of_types = duckdb.BinderException | duckdb.ConversionException | duckdb.InvalidInputException
    return isinstance(error, may_be_of_types) and sum(table.look_closer(db) for table in tables.values()) > 0


def _takes_one_for_a_time(tables: dict[str, Table], said: str) -> bool:
    """A column with no values has no type, and the functions of dates want one. It is that nearest to the error."""
    line, caret = ("\n" + said).rstrip().split("\n")[-2:]
    blank = [(table, name) for table in tables.values() for name, type in table.types.items() if type == '"NULL"']
    near = [
        (max(caret.find("^") - found.end(), found.start() - len(caret), 0), table, name)
        for table, name in blank
        for found in re.finditer(rf"(?i)(?<![\w']){re.escape(name)}(?![\w'(])", line)
    ]
    if near and caret.strip().startswith("^"):
        _, table, name = min(near, key=lambda each: each[0])
        table.types[name] = "TIMESTAMP"
        return True
    return False


def words_in(error: duckdb.Error) -> str:
    """Without the line that it quotes, which is of the query around the user's."""
    text = re.split(r"\n+(?:LINE \d+:|Possible fixes|Possible Solution|\s+Candidate functions|\s+file = )", str(error))[
        0
    ]
    return " ".join(text.split()).rstrip(".") + "."


def failure_of(error: duckdb.Error, tables: dict[str, Table], given: Json) -> StockpotError:
    message = words_in(error)
    for name, each in given.items():
        if "path" in each and each["path"] in str(error) and not isinstance(error, duckdb.ConversionException):
            hint = " If it is in a Windows code page, set `encoding`." if "unicode" in message else ""
            message = f"with.tables.{name} ({each['name']}): {message.replace(each['path'], each['name'])}{hint}"
            return ComponentError(message, code="invalid_csv" if tables[name].csv else "unknown_format")
    if isinstance(error, duckdb.OutOfMemoryException):
        most = f"{limits.SQL_MEMORY // limits.MIB:,} MiB of memory and {limits.SQL_DISK // limits.MIB:,} MiB of disk"
        return LimitExceeded(f"The query needs more than the limit of {most}.")
    if "File too large" in message:
        return file_too_large()
    if isinstance(error, duckdb.PermissionException) or "extension" in message:
        return refusal(f"A query can read only its `tables`, and no other file, address or extension. {message}")
    if "VARCHAR" in message and isinstance(error, duckdb.BinderException):
        texts = [
            f"{name}.{key}" for name, table in tables.items() for key, type in table.types.items() if type == "VARCHAR"
        ]
        fix = "Cast one as in `amount::DECIMAL(18, 2)`. For a CSV file with numbers like 1,5, set `decimal: ','`."
        message += (
            f" These columns are text, since not every value is a number or a date: {', '.join(texts[:20])}. {fix}"
            * bool(texts)
        )
    return refusal(message, is_syntax=isinstance(error, duckdb.ParserException) and '"$' in message)
