"""A spreadsheet's table as rows. What cannot be read for certain is refused with its cell, not guessed."""

from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from activities.builtin.data.formats.sheet_cells import Grid, grid_of
from activities.builtin.data.formats.sheet_marks import UNCALCULATED
from stockpot.errors import BadValue
from stockpot.values import Json, as_text, preview

Warn = Callable[[str], None]

_ROWS_OF_A_TITLE = 10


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
    """It runs native code, so it belongs in a pool's child. `warn` is told of skipped rows and of doubts."""
    grid = grid_of(Path(path), name, sheet)
    if sheet is None and grid.others:
        warn(f"{name} also has {', '.join(map(preview, grid.others))}. Only {preview(grid.name)} is read: see `sheet`.")
    place = f"{name}, sheet {preview(grid.name)}"
    try:
        return _table(grid, skip_rows, on_bad_row == "skip", lambda message: warn(f"{place}: {message}"))
    except BadValue as error:
        raise BadValue(f"{place}: {error.message}", code="invalid_sheet") from None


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
    if not any(isinstance(cell, str) and any(map(str.isalpha, cell)) for cell in header.cells.values()):
        warn(f"Row {header.number} is taken for the header, though it has only numbers or dates.")
    if len(columns) > 1 and len(rows) > 2 and len(body[-1].cells) == 1 and body[-1].number > body[-2].number + 1:
        warn(f"Row {body[-1].number} is read as data, though it stands apart like a note or a total.")
    return table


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
    for index in islice(sorted(row.cells.keys() - header.cells.keys()), 1):
        problem = f"{_address(row, index)} has {preview(row.cells[index])}, beyond the header in row {header.number}."
        return problem, "Name its column, or remove it."
    return None


def _address(row: _Row, column: int) -> str:
    from xlsxwriter.utility import xl_col_to_name

    return f"{xl_col_to_name(column)}{row.number}"
