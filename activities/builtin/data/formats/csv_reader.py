"""CSV as people and spreadsheets save it. What cannot be read for certain is refused with its line, not guessed."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from stockpot.errors import BadValue
from stockpot.values import limits, preview

csv.field_size_limit(limits.VALUE_BYTES)

_DELIMITERS = ",;\t|"
_SEPARATOR_LINE = re.compile(r'\s*"?sep=(.)"?[,;\t]*(\r\n|\r|\n)', re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_csv(text: str, delimiter: str | None = None, skip_rows: int = 0) -> list[dict[str, str]]:
    """Cells stay text, exactly as written. Column names lose the spaces around them."""
    lines = io.StringIO(text.lstrip("\ufeff"), newline="").readlines()
    if lines and (declared := _SEPARATOR_LINE.fullmatch(lines[0])):
        delimiter, skip_rows = delimiter or declared[1], skip_rows + 1
    lines[:skip_rows] = ["\n"] * min(skip_rows, len(lines))  # blanked, so that line numbers stay true
    rows = list(_rows(lines, delimiter or _detect(lines)))
    if not rows:
        return []
    header, *body = rows
    _refuse_title(header, body)
    columns = _columns(header, body)
    for row in body:
        if len(row.cells) <= max(columns, default=0) or any(cell.strip() for cell in row.cells[len(header.cells) :]):
            raise _bad(
                f"Line {row.line} has {len(row.cells)} cells, but the header on line {header.line} has "
                f"{len(header.cells)}: {preview(row.cells)}. Quote cells that hold the delimiter, and remove notes."
            )
    return [{name: row.cells[index] for index, name in columns.items()} for row in body]


def _rows(lines: list[str], delimiter: str) -> Iterator[_Row]:
    # If the header has a space after every delimiter, that is how the file was typed and no part of the cells.
    header = next((line for line in lines if line.strip()), "")
    is_spaced = 0 < header.count(delimiter) == header.count(f"{delimiter} ")
    reader, line = csv.reader(lines, delimiter=delimiter, strict=True, skipinitialspace=is_spaced), 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells) or (len(cells) == 1 and '"' in lines[line - 1]):
                yield _Row(line, cells)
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
