"""A spreadsheet's table as rows. What cannot be read for certain is refused with its cell, not guessed."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from xlsxwriter.utility import xl_col_to_name

from activities.builtin.data.formats.sheet_cells import Grid, grid_of
from activities.builtin.data.formats.sheet_marks import UNCALCULATED
from stockpot.apart.child import log
from stockpot.errors import BadValue
from stockpot.values import Json, as_text, is_number, preview

Warn = Callable[[str], None]

_ROWS_OF_A_TITLE = 10
_TOTAL = re.compile(r"\s*((grand )?totals?|sum)\W*", re.IGNORECASE)


class _Row(NamedTuple):
    number: int
    cells: dict[int, Json]
    """Those that are not blank, by their columns."""


def read_sheet(
    path: str,
    name: str,
    sheet: str | int | None = None,
    skip_rows: int = 0,
    on_bad_row: str = "fail",
    *,
    warn: Warn = lambda message: None,
) -> list[dict[str, Json]]:
    """For a pool's child, and a file in a scratch folder. `warn` is told of skipped rows and of doubts."""
    grid = grid_of(Path(path), name, sheet)
    if sheet is None and grid.others:
        warn(f"{name} also has {', '.join(map(preview, grid.others))}. Only {preview(grid.name)} is read: see `sheet`.")
    place = f"{name}, sheet {preview(grid.name)}"
    try:
        return _table(grid, skip_rows, on_bad_row == "skip", lambda message: warn(f"{place}: {message}"))
    except BadValue as error:
        raise BadValue(f"{place}: {error.message}", code="invalid_sheet") from None


def read_and_log(**arguments: Json) -> list[dict[str, Json]]:
    return read_sheet(**arguments, warn=log)


def _table(grid: Grid, skip_rows: int, skips: bool, warn: Warn) -> list[dict[str, Json]]:
    rows = [_Row(index + 1, cells) for index, cells in grid.rows.items() if index >= skip_rows]
    if not rows:
        return []
    header, *body = rows
    if problem := _uncalculated(header):
        raise BadValue(" ".join(problem))
    _refuse_title(header, body)
    columns = _columns(header, body, grid)
    table = []
    for row in body:
        if problem := _uncalculated(row) or _overflow(row, header):
            if not skips:
                raise BadValue(" ".join(problem))
            warn(f"Row {row.number} is skipped. {problem[0]}")
        else:
            table.append({column: row.cells.get(index) for index, column in columns.items()})
    for doubt in _doubts(header, body):
        warn(doubt)
    return table


def _doubts(header: _Row, body: list[_Row]) -> Iterator[str]:
    if not any(isinstance(cell, str) and any(map(str.isalpha, cell)) for cell in header.cells.values()):
        yield f"Row {header.number} is taken for the header, though it has only numbers or dates."
    if len(body) < 2 or len(header.cells) < 2:
        return
    first, second, last = body[0], body[1], body[-1]
    is_all_text = all(isinstance(cell, str) for cell in first.cells.values())
    if is_all_text and any(is_number(second.cells.get(index)) for index in first.cells):
        yield f"Row {first.number} is read as data, though it has text above numbers, like units or a second header."
    stands_apart = len(last.cells) == 1 and last.number > body[-2].number + 1
    if stands_apart or any(isinstance(cell, str) and _TOTAL.fullmatch(cell) for cell in last.cells.values()):
        yield f"Row {last.number} is read as data, though it looks like a note or a total."


def _refuse_title(header: _Row, body: list[_Row]) -> None:
    first = body[:_ROWS_OF_A_TITLE]
    wider = [row for row in first if len(row.cells) > len(header.cells)]
    if not wider:
        return
    widest = max(wider, key=lambda row: len(row.cells))
    is_below = 2 * len(wider) > len(first) and all(isinstance(cell, str) for cell in widest.cells.values())
    is_a_header = len(header.cells) + 1 == len(widest.cells) and min(header.cells) > min(widest.cells)
    if len(header.cells) == 1 or (is_below and not is_a_header):
        raise BadValue(
            f"Row {header.number} is {preview(' '.join(map(as_text, header.cells.values())))}, which looks like a "
            f"title above the header in row {widest.number}. Set `skip_rows: {widest.number - 1}`, or, if it is the "
            "header, name every column in it."
        )


def _columns(header: _Row, body: list[_Row], grid: Grid) -> dict[int, str]:
    places: dict[str, int] = {}
    for index, cell in header.cells.items():
        if (first := places.setdefault(name := as_text(cell).strip(), index)) != index:
            both = f"{_address(header, first)} and {_address(header, index)}"
            raise BadValue(f"The header has the column `{name}` twice, in {both}. Rename one.")
    merged = {
        index
        for (top, left), (bottom, right) in grid.merged
        if top < header.number <= bottom + 1
        for index in range(left + 1, right + 1)
    }
    last = max(header.cells)
    for row in body:
        for index in sorted(row.cells.keys() - header.cells.keys()):
            found = f"{_address(row, index)} has {preview(row.cells[index])}, but {_address(header, index)}"
            if index in merged:
                fix = f"Unmerge it and name each column, or, if the names are below, set `skip_rows: {header.number}`."
                raise BadValue(f"{found} above it is part of a merged cell. {fix}")
            if index < last:
                raise BadValue(f"{found} has no name for its column. Name it.")
    return {index: name for name, index in places.items()}


def _uncalculated(row: _Row) -> tuple[str, str] | None:
    for index, cell in row.cells.items():
        if cell is UNCALCULATED:
            problem = f"{_address(row, index)} has a formula whose result is not saved in the file."
            return problem, "Open the file in Excel or LibreOffice, recalculate and save it."
    return None


def _overflow(row: _Row, header: _Row) -> tuple[str, str] | None:
    if beyond := row.cells.keys() - header.cells.keys():
        index = min(beyond)
        problem = f"{_address(row, index)} has {preview(row.cells[index])}, beyond the header in row {header.number}."
        return problem, "Name its column, or remove it."
    return None


def _address(row: _Row, column: int) -> str:
    return f"{xl_col_to_name(column)}{row.number}"
