"""Rows as an xlsx file. It runs in a pool's child."""

import datetime
import re

from xlsxwriter import Workbook

from activities.builtin.data.formats.csv_writer import FORMULA, table_of
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import Json, as_text, preview

_ROWS, _COLUMNS, _CELL_CHARS = 1_048_575, 16_384, 32_767
_EXACT = 10**15  # Excel keeps 15 digits
_SHOWN_WHOLE = 10**11  # from here on its usual format has an exponent
_WIDEST = 60
_SHEET_NAME = re.compile(r"(?!')[^\[\]:*?/\\\x00-\x1f]{1,31}(?<!')")
_CREATED = datetime.datetime(1980, 1, 1)  # so that every attempt gives the same bytes


def write_sheet(path: str, value: Json, sheet: str | None) -> None:
    if sheet is not None and not _SHEET_NAME.fullmatch(sheet):
        rule = "A name has 1 to 31 characters, none of []:*?/\\ and no ' at either end."
        raise BadValue(f"with.sheet is {preview(sheet)}, which Excel does not allow. {rule}", code="invalid_settings")
    columns, rows = table_of(value)
    if len(rows) > _ROWS or len(columns) > _COLUMNS:
        raise LimitExceeded(
            f"{len(rows):,} rows of {len(columns):,} columns are over Excel's limit of {_ROWS:,} rows and "
            f"{_COLUMNS:,} columns. Use `to: csv`."
        )
    places = {column: place for place, column in enumerate(columns)}
    # All of a column's integers, or its ids would be of two types.
    as_digits = {column for row in rows for column, cell in row.items() if type(cell) is int and abs(cell) >= _EXACT}
    table = _Table(path, sheet)
    for column, place in places.items():
        table.write(0, place, column, column)
    for number, row in enumerate(rows, 1):
        for column, cell in row.items():
            table.write(
                number, places[column], str(cell) if column in as_digits and type(cell) is int else cell, column
            )
    table.close()


class _Table:
    def __init__(self, path: str, name: str | None) -> None:
        self._book = Workbook(path, {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False})
        self._book.set_properties({"created": _CREATED})
        self._sheet = self._book.add_worksheet(name)
        self._sheet.freeze_panes(1, 0)
        self._header = self._book.add_format({"bold": True})
        self._whole = self._book.add_format({"num_format": "0"})
        self._quoted = self._book.add_format({"quote_prefix": True})  # or it would turn into a formula once edited
        self._widths: dict[int, int] = {}

    def write(self, row: int, place: int, cell: Json, column: str) -> None:
        if cell is None:
            return
        text = as_text(cell)
        self._widths[place] = max(self._widths.get(place, 0), len(text))
        if isinstance(cell, bool):
            self._sheet.write_boolean(row, place, cell)
        elif isinstance(cell, int | float):
            is_long = isinstance(cell, int) and abs(cell) >= _SHOWN_WHOLE
            self._sheet.write_number(row, place, cell, self._whole if is_long else None)
        elif len(text.encode("utf-16-le")) > 2 * _CELL_CHARS:
            raise LimitExceeded(
                f"Row {row} has {len(text):,} characters in {preview(column)}, over Excel's limit of {_CELL_CHARS:,} "
                "for a cell. Shorten it, or use `to: csv`."
            )
        elif text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would copy it into the file as markup
            self._sheet.write_rich_string(row, place, text[0], text[1], text[2:])
        else:
            style = self._header if row == 0 else self._quoted if FORMULA.match(text) else None
            self._sheet.write_string(row, place, text, style)

    def close(self) -> None:
        for place, width in self._widths.items():
            self._sheet.set_column(place, place, min(width, _WIDEST) + 3)
        self._book.close()
