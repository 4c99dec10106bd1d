"""CSV as people and spreadsheets save it. What cannot be read for certain is refused with its line, not guessed."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from stockpot.errors import BadValue
from stockpot.values import limits, preview

csv.field_size_limit(limits.VALUE_BYTES)

_DELIMITERS = ",;\t|"
_SEPARATOR_LINE = re.compile(r'\s*"?sep=(.)"?[,;\t]*(\r\n|\r|\n)', re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    last_line: int
    cells: list[str]


@dataclass(frozen=True)
class Head:
    delimiter: str
    is_spaced: bool
    """The header has a space after every delimiter. That is how the file was typed, and no part of the cells."""
    line: int
    """The header's last line, counted from 1. It is 0 if there is no header."""
    width: int
    columns: dict[int, str]
    """The names by their places. A column that has neither a name nor values is left out."""


def read_csv(
    text: str, delimiter: str | None = None, skip_rows: int = 0, skip: Callable[[str], None] | None = None
) -> list[dict[str, str]]:
    """Cells stay text, exactly as written. With `skip`, an uneven row is told to that and left out."""
    head, body = _read(io.StringIO(text, newline="").readlines(), delimiter, skip_rows, is_lenient=bool(skip))
    rows, last = [], max(head.columns, default=0)
    if skip and len(body) > 1 and all(_overflows(row, head.width) for row in body):
        skip = None  # it is the header that is wrong
    for row in body:
        if len(row.cells) > last and not _overflows(row, head.width):
            rows.append({name: row.cells[index] for index, name in head.columns.items()})
            continue
        problem = (
            f"Line {row.line} has {len(row.cells)} cells, but the header on line {head.line} has "
            f"{head.width}: {preview(row.cells)}."
        )
        if not skip:
            raise _bad(f"{problem} Quote cells that hold the delimiter, and remove notes.")
        skip(problem)
    return rows


def read_head(lines: list[str], delimiter: str | None, skip_rows: int) -> Head:
    """From a file's first lines, with their line ends. The last must not end inside a quoted cell."""
    return _read(lines, delimiter, skip_rows, is_lenient=False)[0]


def _read(lines: list[str], delimiter: str | None, skip_rows: int, *, is_lenient: bool) -> tuple[Head, list[_Row]]:
    lines = [*(first.lstrip("\ufeff") for first in lines[:1]), *lines[1:]]
    if lines and (declared := _SEPARATOR_LINE.fullmatch(lines[0])):
        delimiter, skip_rows = delimiter or declared[1], skip_rows + 1
    lines[:skip_rows] = ["\n"] * min(skip_rows, len(lines))  # blanked, so that line numbers stay true
    delimiter = delimiter or _detect(lines)
    first = next((line for line in lines if line.strip()), "")
    is_spaced = 0 < first.count(delimiter) == first.count(f"{delimiter} ")
    rows = list(_rows(lines, delimiter, is_spaced))
    if not rows:
        return Head(delimiter, is_spaced, 0, 0, {}), []
    header, *body = rows
    width = len(header.cells)
    _refuse_title(header, body)
    columns = _columns(header, [row for row in body if not _overflows(row, width)] if is_lenient else body)
    return Head(delimiter, is_spaced, header.last_line, width, columns), body


def _overflows(row: _Row, width: int) -> bool:
    return any(cell.strip() for cell in row.cells[width:])


def _rows(lines: list[str], delimiter: str, is_spaced: bool) -> Iterator[_Row]:
    reader, line = csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=is_spaced), 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells) or (len(cells) == 1 and '"' in lines[line - 1]):
                yield _Row(line, reader.line_num, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise _bad(f'The row on line {line} cannot be read: {error}. Inside a quoted cell, write " as "".') from None


def _detect(lines: list[str]) -> str:
    """The delimiter that splits the most rows into the same number of cells."""

    def fitness(delimiter: str) -> tuple[float, int]:
        rows = (
            cells
            for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            if any(cell.strip() for cell in cells)
        )
        try:
            widths = [len(cells) for cells in islice(rows, 50)]
        except csv.Error:
            return 0, 0
        width, count = max(Counter(widths).items(), key=lambda entry: (entry[1], entry[0]), default=(0, 0))
        return (count / len(widths), width) if width > 1 else (0, max(widths[:1], default=0))

    return max(_DELIMITERS, key=fitness)


def _refuse_title(header: _Row, body: list[_Row]) -> None:
    def filled(row: _Row) -> int:
        return sum(bool(cell.strip()) for cell in row.cells)

    if filled(header) == 1 and (wide := next((row for row in body[:10] if filled(row) > 1), None)):
        raise _bad(
            f"Line {header.line} is {preview(''.join(header.cells))}, which looks like a title above the header on "
            f"line {wide.line}. Set `skip_rows: {wide.line - 1}`, or, if there is just one column, `delimiter`."
        )


def _columns(header: _Row, body: list[_Row]) -> dict[int, str]:
    columns: dict[int, str] = {}
    for index, cell in enumerate(header.cells):
        name = cell.strip()
        if name in columns.values():
            raise _bad(f"The header on line {header.line} has the column `{name}` twice. Rename one.")
        if name:
            columns[index] = name
        elif used := next((row for row in body if "".join(row.cells[index : index + 1]).strip()), None):
            raise _bad(
                f"Column {index + 1} has a value on line {used.line} but no name on line {header.line}. Name it."
            )
    return columns


def _bad(message: str) -> BadValue:
    return BadValue(message, code="invalid_csv")
