"""A CSV file as a table, read by the rules of `convert`.

DuckDB's own types would turn a late `1.5` into 2, `007` into 7 and `01/02/03` into some date. So cells are read as
text, and cast to the types that the first rows suggest. A cell that does not fit fails the query, which is then run
again with types from the whole file.
"""

import codecs
import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

from duckdb import DuckDBPyConnection

from activities.builtin.data.formats.csv_reader import read_csv, read_head
from activities.builtin.data.queries.column_types import MOMENTS, NUMBERS, Profile, name_in_sql, text_in_sql
from stockpot.apart.child import log
from stockpot.errors import BadValue
from stockpot.values import limits, preview

_SMALL = limits.MIB
_GLANCE = 2**16
_BUFFER = 4 * limits.MIB
_SAMPLE = 300
_WHOLE = r"-?(0|[1-9]\d*)"
_WITH_A_COMMA = r"\s*-?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?\s*"
_EMPTY_ROW = re.compile(r"""^[ "]*(?:[,;|\t][ "]*)+\r?$""", re.MULTILINE)
_KIND = f"""CASE
    WHEN regexp_full_match(cell, '{_WHOLE}') THEN if(try_cast(cell AS BIGINT) IS NULL, 'huge', 'integer')
    WHEN regexp_full_match(cell, '{_WHOLE}\\.\\d+') THEN 'fraction'
    WHEN regexp_full_match(cell, '-?\\d(\\.\\d+[eE][-+]?|[eE][-+])\\d{{1,2}}') THEN 'scientific'
    WHEN lower(cell) IN ('true', 'false') THEN 'boolean'
    WHEN NOT regexp_matches(cell, '^{MOMENTS["date"]}') OR try_cast(cell AS TIMESTAMP) IS NULL THEN 'text'
    {" ".join(f"WHEN regexp_full_match(cell, '{pattern}') THEN '{kind}'" for kind, pattern in MOMENTS.items())}
    ELSE 'text' END"""
_PROFILES = f"""
SELECT name, list(DISTINCT kind), first(cell) FILTER (kind = 'text' AND regexp_matches(cell, '\\D')),
    max(strlen(ltrim(split_part(cell, '.', 1), '-'))), max(strlen(split_part(cell, '.', 2))),
    bool_and(strlen(cell) <= 15 OR try_cast(cell AS DOUBLE)::VARCHAR IS NOT DISTINCT FROM cell
        OR strlen(trim(replace(regexp_extract(cell, '[\\d.]+'), '.', ''), '0')) <= 15)
FROM (SELECT name, trim(written) AS cell, {_KIND} AS kind FROM cells UNPIVOT (written FOR name IN (COLUMNS(*))))
WHERE cell <> '' GROUP BY name"""


@dataclass
class CsvTable:
    cells: str
    """The query of its cells, in the columns `c0`, `c1` and so on."""
    columns: dict[int, str]
    has_decimal_commas: bool
    is_small: bool
    is_spaced: bool = False

    @classmethod
    def of(cls, path: Path, delimiter: str | None, skip_rows: int, *, has_decimal_commas: bool) -> "CsvTable":
        """The file is UTF-8. A small one is rewritten, so that it may have every oddity that `convert` takes."""
        if is_small := path.stat().st_size <= _SMALL:
            _tidy(path, delimiter, skip_rows)
            delimiter, skip_rows = ",", 0
        with path.open("rb") as file:
            start = codecs.getincrementaldecoder("utf-8-sig")("replace").decode(
                file.read(_SMALL if is_small else _GLANCE)
            )
            file.seek(max(path.stat().st_size - _GLANCE, 0))
            end = file.read().decode(errors="replace")
        lines = io.StringIO(start, newline="").readlines()
        head = read_head(lines[:1] if is_small else _whole_rows(lines), delimiter, skip_rows)
        if len({name.lower() for name in head.columns.values()}) < len(head.columns):
            raise BadValue("Two of its columns' names differ only in case, and SQL takes them for one. Rename one.")
        if head.line > 1:
            _with_one_line_for(path, len("".join(lines[: head.line]).encode()), lines[head.line - 1])
        names = [f"c{index}" for index in range(head.width)]
        as_text = ", ".join(f"{name}: 'VARCHAR'" for name in names)
        options = (
            f"auto_detect = false, {_buffer(_BUFFER)}, header = false, skip = 1, "
            f"""delim = {text_in_sql(head.delimiter)}, quote = '"', escape = '"', columns = {{{as_text}}}"""
        )
        cells = f"SELECT * FROM read_csv({text_in_sql(str(path))}, {options})"
        # To look at every cell has its cost, and a spreadsheet leaves such rows at the ends.
        if not is_small and (_EMPTY_ROW.search(start) or _EMPTY_ROW.search(end.partition("\n")[2])):
            cells += f" WHERE trim(concat({', '.join(names)})) <> ''"
        for index in sorted(set(range(head.width)) - head.columns.keys()):
            refusal = f"error('Column {index + 1} has a value but no name. Name it.')"
            cells = f"SELECT * FROM ({cells}) WHERE CASE WHEN trim(c{index}) <> '' THEN {refusal} ELSE true END"
        return cls(cells, head.columns, has_decimal_commas, is_small, head.is_spaced)

    def types(self, db: DuckDBPyConnection, *, of_all: bool) -> dict[str, str]:
        chosen = ", ".join(f"{self._number(f'c{index}')} AS c{index}" for index in self.columns)
        limit = "" if of_all or self.is_small else f"LIMIT {_SAMPLE}"
        cells = self.cells.replace(_buffer(_BUFFER), _buffer(4 * _GLANCE)) if limit else self.cells
        found = db.execute(f"WITH cells AS (SELECT {chosen} FROM ({cells}) {limit}) {_PROFILES}").fetchall()
        profiles = {name: Profile(set(kinds), *more) for name, kinds, _, *more in found}
        for name, kinds, odd, *_ in found:
            if odd and (NUMBERS.intersection(kinds) or re.fullmatch(_WITH_A_COMMA, odd)):
                column = self.columns[int(name[1:])]
                log(f"The column `{column}` is text, and sorts as text, since {preview(odd)} is no number.", "warning")
        unseen = Profile({"text"} if limit else set())
        return {name: profiles.get(f"c{index}", unseen).type for index, name in self.columns.items()}

    def query(self, types: dict[str, str], *, is_sure: bool) -> str:
        typed = (
            f"{self._typed(f'c{index}', types[name], is_sure)} AS {name_in_sql(name)}"
            for index, name in self.columns.items()
        )
        return f"SELECT {', '.join(typed)} FROM ({self.cells})"

    def _number(self, cell: str) -> str:
        if not self.has_decimal_commas:
            return cell
        with_a_point = f"replace(replace({cell}, '.', ''), ',', '.')"
        is_foreign = f"regexp_full_match({cell}, '\\s*-?\\d+\\.\\d+\\s*')"  # so it is no number here
        is_number = f"regexp_full_match({cell}, '{_WITH_A_COMMA}')"
        return f"CASE WHEN {is_number} THEN {with_a_point} WHEN {is_foreign} THEN '?' ELSE {cell} END"

    def _typed(self, cell: str, type: str, is_sure: bool) -> str:
        if type in ("VARCHAR", '"NULL"'):
            return "NULL" if type != "VARCHAR" else f"nullif(ltrim({cell}), '')" if self.is_spaced else cell
        cell = self._number(cell)
        if is_sure:
            return f"CAST(nullif(trim({cell}), '') AS {type})"
        quick, full = _tests(cell, type)
        fitting = " ".join(f"WHEN {test} THEN {cell}::{type}" for test in (quick, full))
        return f"CASE {fitting} WHEN trim({cell}) <> '' THEN error('a misfit') END"


def _buffer(size: int) -> str:
    return f"buffer_size = {size}, max_line_size = {size}"


def _tests(cell: str, type: str) -> tuple[str, str]:
    """Whether a cast that succeeds would lose nothing: a quick test that most cells pass, and one for the others."""

    def matches(pattern: str) -> str:
        return f"regexp_full_match(trim({cell}), '{pattern}')"

    if type.endswith("INT"):
        return f"{cell}::{type}::VARCHAR = {cell}", matches(_WHOLE)
    if type.startswith("DECIMAL"):
        scale = int(type.partition(",")[2].strip(" )"))
        has_few = f"{cell} >= '0' AND strlen({cell}) - strpos({cell}, '.') <= {scale}"
        has_room_for_exponent = scale > 2
        quick = has_few + f" AND NOT contains({cell}, '-')" * has_room_for_exponent
        return quick, matches(rf"{_WHOLE}(\.\d{{1,{scale}}})?")
    if type == "DOUBLE":
        is_exact = f"strlen({cell}) <= 15 OR try_cast({cell} AS DOUBLE)::VARCHAR = {cell}"
        return "false", matches(rf"{_WHOLE}(\.\d+([eE][-+]?\d+)?|[eE][-+]\d+)?") + f" AND ({is_exact})"
    if type == "DATE":
        return f"{cell} LIKE '____-__-__'", matches(MOMENTS["date"])
    if type == "BOOLEAN":
        return f"{cell} IN ('true', 'false')", matches("(?i)true|false")
    if type == "TIMESTAMP":
        return f"{cell} LIKE '____-__-_____:__:__'", matches(f"{MOMENTS['timestamp']}|{MOMENTS['date']}")
    return f"{cell} LIKE '____-__-_____:__:__Z'", matches(MOMENTS["instant"])


def _whole_rows(lines: list[str]) -> list[str]:
    """The glance may have ended within a line, or within a quoted cell."""
    quotes, last = 0, 0
    for number, line in enumerate(lines[:-1], 1):
        quotes += line.count('"')
        last = last if quotes % 2 else number
    return lines[: last or len(lines)]


def _with_one_line_for(path: Path, size: int, last: str) -> None:
    """In place of the header and all above it, since DuckDB counts the lines to skip in a way of its own."""
    with path.open("r+b") as file:
        size += len(codecs.BOM_UTF8) * (file.read(3) == codecs.BOM_UTF8)
        file.seek(0)
        file.write(last[len(last.rstrip("\r\n")) :].encode().rjust(size, b"x"))


def _tidy(path: Path, delimiter: str | None, skip_rows: int) -> None:
    text = path.read_bytes().decode("utf-8-sig")
    rows = read_csv(text, delimiter, skip_rows)
    names = read_head(io.StringIO(text, newline="").readlines(), delimiter, skip_rows).columns.values()
    with path.open("w", encoding="utf-8", newline="") as file:
        table = [[name.replace("\r", " ").replace("\n", " ") for name in names], *(row.values() for row in rows)]
        csv.writer(file, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(table)
