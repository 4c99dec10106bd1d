"""Turns what a node has under `tables` into a query for each, by its kind."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from duckdb import DuckDBPyConnection

from activities.builtin.data.formats.detection import refuse_wrapping
from activities.builtin.data.formats.file_content import is_utf8, refuse_binary, refuse_gzip
from activities.builtin.data.formats.file_kinds import kind_of
from activities.builtin.data.formats.json_text import read_json
from activities.builtin.data.queries.column_types import name_in_sql, text_in_sql
from activities.builtin.data.queries.csv_tables import CsvTable
from activities.builtin.data.queries.json_tables import reading, staged
from activities.builtin.data.queries.results import exact_loads
from stockpot.apart.child import log
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import Json, limits, preview
from stockpot.values.text import decode

_GLANCE = 2**16
_NOT_UTF8 = re.compile(rb"\xff\xfe|\xfe\xff|\0\0\xfe\xff|[^\0]\0|\0[^\0]")
_JSON = re.compile(r"""(?:(?://|#).*\s*)?(?:\[\s*(?:[\[\]{"]|-?\d|\Z)|\{\s*["}])""")
_NO_TABLE = "A table is a list, or a CSV, JSON, Parquet or spreadsheet file."


@dataclass
class Table:
    """It has one of a query, rows that are staged, and a CSV file."""

    query: str | None = None
    staged: Path | None = None
    types: dict[str, str] = field(default_factory=dict)
    csv: CsvTable | None = None
    is_sure: bool = True

    @property
    def is_empty(self) -> bool:
        """It is an empty list, which has whatever columns a query asks of it."""
        return not (self.query or self.staged or self.csv)

    def define(self, db: DuckDBPyConnection, name: str, more_digits: int) -> None:
        """Decimals are widened, or their products would overflow at 18 digits."""
        if self.csv and not self.types:
            self.types, self.is_sure = self.csv.types(db, of_all=False), self.csv.is_small
        nothing = (
            ", ".join(f"NULL::{type} AS {name_in_sql(column)}" for column, type in self.types.items())
            or "NULL AS value"
        )
        query = self.csv.query(self.types, is_sure=self.is_sure) if self.csv else None
        query = reading(self.staged, self.types) if self.staged else query or self.query
        widened = [
            f"{column}::DECIMAL({19 + more_digits}, {int(found[1]) + more_digits}) AS {column}"
            for column, type in zip(map(name_in_sql, self.types), self.types.values(), strict=True)
            if (found := re.fullmatch(r"DECIMAL\(18, (\d+)\)", type))
        ]
        query = f"SELECT * REPLACE ({', '.join(widened)}) FROM ({query})" if widened else query
        db.execute(f"CREATE OR REPLACE VIEW {name_in_sql(name)} AS {query or f'SELECT {nothing} WHERE false'}")

    def look_closer(self, db: DuckDBPyConnection) -> bool:
        """Tells whether its types were only a guess."""
        if self.is_sure or self.csv is None:
            return False
        self.types, self.is_sure = self.csv.types(db, of_all=True), True
        return True


def table_of(given: Json, spare: Path) -> Table:
    """It is given as `rows`, or as the `path` and the `name` of a file with the options for reading that."""
    if "rows" in given:
        return _of_rows(given["rows"], spare)
    path, name, skip_rows = Path(given["path"]), given["name"], given["skip_rows"]
    match kind_of(path):
        case "parquet":
            return Table(f"SELECT * FROM read_parquet({text_in_sql(str(path))})")
        case "xlsx" | "xls" | "ods":
            from activities.builtin.data.formats.sheet_reader import read_sheet

            return _of_rows(
                read_sheet(str(path), name, given["sheet"], skip_rows, warn=partial(log, level="warning")), spare
            )
        case str(kind):
            raise BadValue(f"It is a {kind.upper()} file. {_NO_TABLE} `convert` reads this one.", code="unknown_format")
    if given["sheet"] is not None:
        raise BadValue(f"It is no spreadsheet, so it has no sheet {preview(given['sheet'])}. Remove `sheet`.")
    start = _as_utf8(path, given["encoding"], given["charset"]).lstrip()
    refuse_binary(start)
    if start.startswith("PAR1"):
        raise BadValue("It begins as Parquet, but is cut short or damaged.", code="unknown_format")
    refuse_wrapping(start)
    if not start:
        return Table()
    if start.startswith("<"):
        raise BadValue(f"It is XML. {_NO_TABLE} `convert` reads this one.", code="unknown_format")
    if _JSON.match(start):
        return _of_rows(_json_rows(path, start), spare)
    has_commas = given["decimal"] == ","
    return Table(csv=CsvTable.of(path, given["delimiter"], skip_rows, has_decimal_commas=has_commas))


def _of_rows(rows: Iterable[Json], spare: Path) -> Table:
    types = staged(rows, spare)
    return Table(staged=spare if types else None, types=types)


def _as_utf8(path: Path, encoding: str | None, charset: str | None) -> str:
    """Rewrites the file if it is in another encoding, and gives its start."""
    with path.open("rb") as file:
        refuse_gzip(start := file.read(_GLANCE))
    is_labelled = charset not in (None, "utf-8") and path.stat().st_size <= limits.TABLE_IN_MEMORY_BYTES
    if is_labelled and not encoding and not is_utf8(path.read_bytes()):
        encoding = charset
    if encoding or _NOT_UTF8.match(start) or path.stat().st_size <= limits.MIB:
        text = decode(_whole(path, "a file that is not UTF-8"), encoding)
        path.write_bytes(text.encode())
        return text[:_GLANCE]
    return codecs.getincrementaldecoder("utf-8-sig")("replace").decode(start)


def _whole(path: Path, what: str) -> bytes:
    if path.stat().st_size > limits.TABLE_IN_MEMORY_BYTES:
        most = limits.TABLE_IN_MEMORY_BYTES // limits.MIB
        raise LimitExceeded(f"It is over the limit of {most} MiB for {what}. Use CSV or JSON Lines, in UTF-8.")
    return path.read_bytes()


def _json_rows(path: Path, start: str) -> Iterator[Json]:
    first, *others = re.split("[\r\n]", start, maxsplit=1)
    if not (first.startswith("{") and (first.rstrip().endswith("}") or not others)):
        value = _parsed(decode(_whole(path, "one JSON value")))
        yield from value if isinstance(value, list) else [value]
        return
    with path.open(encoding="latin-1") as file:  # so that a byte that is not UTF-8 is found with its line
        for number, line in enumerate(file, 1):
            try:
                if line.strip():
                    yield _parsed(line.encode("latin-1").decode("utf-8-sig"))
            except (BadValue, UnicodeDecodeError) as error:
                reason = error.message.replace("line 1 ", "") if isinstance(error, BadValue) else "It is not UTF-8."
                raise BadValue(f"Line {number}: {reason}", code="invalid_json") from None


def _parsed(text: str) -> Json:
    try:
        return exact_loads(text)
    except (ValueError, RecursionError):
        return read_json(text)  # which says why
