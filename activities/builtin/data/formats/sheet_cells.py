"""The cells of one sheet of a workbook, as JSON values."""

import datetime
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from activities.builtin.data.formats import bounds
from activities.builtin.data.formats.detection import SHEETS
from activities.builtin.data.formats.file_kinds import kind_of, not_of_kind
from activities.builtin.data.formats.sheet_marks import Area, marks_of
from activities.builtin.data.formats.zip_opening import damaged, locked, opened_zip, refuse_bomb
from stockpot.errors import BadValue, LimitExceeded, suggest
from stockpot.values import Json, preview
from stockpot.values.limits import MIB

_TOO_WIDE = f"is over the limit of {bounds.SHEET_CELLS:,} cells. Delete any stray cell far from the table, or use CSV."
_MANIFEST = "META-INF/manifest.xml"


@dataclass
class Grid:
    name: str
    others: list[str]
    """The workbook's visible sheets after this one."""
    rows: dict[int, dict[int, Json]]
    """The cells that are not blank, in order, by row and column. Both count from 0."""
    merged: list[Area]


def grid_of(path: Path, name: str, wanted: str | int | None) -> Grid:
    kind = _checked_kind(path, name)
    with _opened(path, name, kind) as book:
        sheet, others = _chosen(book, name, wanted)
        rows = _rows(sheet, name)
    marks = marks_of(path, name, kind, sheet.name)
    for (row, column), value in marks.cells.items():
        rows[row] = dict(sorted((rows.get(row, {}) | {column: value}).items()))
    merged = sheet.merged_cell_ranges or marks.merged
    for (top, left), (bottom, _) in merged:
        if left in rows.get(top, ()):
            for row in filter(rows.__contains__, range(top + 1, bottom + 1)):
                rows[row] = dict(sorted((rows[row] | {left: rows[top][left]}).items()))
    return Grid(sheet.name, others, dict(sorted(rows.items())), merged)


@contextmanager
def _opened(path: Path, name: str, kind: str) -> Iterator[CalamineWorkbook]:
    # With no ending to go by, calamine tries each format and does not say why they failed.
    link = path.with_name(f"{uuid.uuid4().hex}.{kind}")
    link.symlink_to(path.name)
    try:
        with CalamineWorkbook.from_path(link) as book:
            yield book
    except PasswordError:
        raise locked(name) from None
    except BaseException as error:
        # A panic in Rust is no `Exception`, and its class cannot be imported.
        if not (isinstance(error, CalamineError | OSError) or type(error).__name__ == "PanicException"):
            raise
        if "limit exceeded" in str(error):
            raise LimitExceeded(f"{name} has a sheet that {_TOO_WIDE}") from None
        raise damaged(name, error) from None
    finally:
        link.unlink()


def _checked_kind(path: Path, name: str) -> str:
    if (size := path.stat().st_size) > bounds.SHEET_BYTES:
        most = bounds.SHEET_BYTES // MIB
        raise LimitExceeded(
            f"{name} is {size / MIB:,.0f} MiB, over the limit of {most} MiB for a spreadsheet. Use CSV."
        )
    kind = kind_of(path)
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    if kind and is_zip:
        with opened_zip(path, name) as archive:
            if kind in SHEETS:
                refuse_bomb(archive, name, bounds.SHEET_UNPACKED_BYTES)
            if _MANIFEST in archive.namelist() and kind == "ods" and b"encryption-data" in archive.read(_MANIFEST):
                raise locked(name)
            if "xl/workbook.bin" in archive.namelist():
                raise BadValue(f"{name} is in Excel's binary format, xlsb. Save it as xlsx.", code="unknown_format")
    elif kind == "xlsx":
        raise locked(name)
    if kind not in SHEETS:
        raise not_of_kind(path, name, "a spreadsheet")
    return kind


def _chosen(book: CalamineWorkbook, name: str, wanted: str | int | None) -> tuple[CalamineSheet, list[str]]:
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    visible = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    if wanted is None:
        for place, title in enumerate(visible, 1):
            if (sheet := book.get_sheet_by_name(title)).height or place == len(visible):
                _refuse_cover(book, name, sheet, visible[place:])
                return sheet, visible[place:]
    elif alike := [each for each in names if each.strip().casefold() == str(wanted).strip().casefold()]:
        return book.get_sheet_by_name(str(wanted) if str(wanted) in alike else alike[0]), []
    elif isinstance(wanted, int) and 1 <= wanted <= len(visible):
        return book.get_sheet_by_name(visible[wanted - 1]), []
    listed = ", ".join(preview(each) + ("" if each in visible else " (hidden)") for each in names[:50]) or "none"
    if str(wanted) in book.sheet_names:
        problem = f"The sheet {preview(wanted)} of {name} is a chart or a macro, and has no cells."
    elif isinstance(wanted, str):
        problem = f"{name} has no sheet {preview(wanted)}.{suggest(wanted, names, may_list=False)}"
    else:
        problem = f"{name} has no visible sheet{'' if wanted is None else f' number {wanted}, counted from 1'}."
    raise BadValue(f"{problem} Its sheets are: {listed}.", code="unknown_sheet")


def _refuse_cover(book: CalamineWorkbook, name: str, first: CalamineSheet, others: list[str]) -> None:
    if first.width == 1 and (table := next((each for each in others if book.get_sheet_by_name(each).width > 1), None)):
        raise BadValue(
            f"The first sheet of {name}, {preview(first.name)}, has one column and may be only a cover for the table "
            f"in {preview(table)}. Name the one to read in `sheet`.",
            code="unknown_sheet",
        )


def _rows(sheet: CalamineSheet, name: str) -> dict[int, dict[int, Json]]:
    if sheet.start is None or sheet.end is None:
        return {}
    (top, left), (bottom, right) = sheet.start, sheet.end
    if (bottom + 1) * (right + 1) > bounds.SHEET_CELLS:
        extent = f"{bottom + 1:,} rows and {right + 1:,} columns"
        raise LimitExceeded(f"{name}, sheet {preview(sheet.name)}, spans {extent}, which {_TOO_WIDE}")
    rows = (
        {column: _value(cell) for column, cell in enumerate(row, left) if not isinstance(cell, str) or cell.strip()}
        for row in sheet.to_python()
    )
    return {index: cells for index, cells in enumerate(rows, top) if cells}


def _value(cell: object) -> Json:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) <= 2**53 else cell
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell).total_seconds(), 60)
        sign = "-" if cell < datetime.timedelta() else ""
        return f"{sign}PT{minutes // 60:.0f}H{minutes % 60:.0f}M{f'{seconds:.6f}'.rstrip('0').rstrip('.')}S"
    return cell
