"""What calamine loses of a sheet: it gives errors and formulas with no result as blanks, and rounds long integers."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring, iterparse
from zipfile import ZipFile

import xlrd
from xlsxwriter.utility import xl_cell_to_rowcol

from activities.builtin.data.formats import bounds
from activities.builtin.data.formats.zip_opening import damaged, opened_zip
from stockpot.errors import LimitExceeded
from stockpot.values import Json

Area = tuple[tuple[int, int], tuple[int, int]]

UNCALCULATED = object()

_LONG_INTEGER = re.compile(r"-?\d{16,40}")
# Most sheets have none of these, and are spared a second parse.
_SIGNS_IN_XLSX = re.compile(rb"""[<:]f[ >/]|=["']e["']|v>-?\d{16}""")
_SIGNS_IN_ODS = re.compile(rb"""formula=|-spanned=|=["']error["']|value=["']-?\d{16}""")


@dataclass
class Marks:
    cells: dict[tuple[int, int], Json] = field(default_factory=dict)
    """By row and column, from 0."""
    merged: list[Area] = field(default_factory=list)
    """Only for ods, where calamine does not give them."""


def marks_of(path: Path, name: str, kind: str, sheet: str) -> Marks:
    if kind == "xls":
        return _in_xls(path, name, sheet)
    with opened_zip(path, name) as archive:
        try:
            return _in_xlsx(archive, sheet) if kind == "xlsx" else _in_ods(archive, name, sheet)
        except (ParseError, LookupError, ValueError) as error:
            raise damaged(name, error) from None


def _in_xls(path: Path, name: str, title: str) -> Marks:
    try:
        with xlrd.open_workbook(path, io.StringIO(), on_demand=True, ragged_rows=True) as book:
            sheet = book.sheet_by_name(title)
    except MemoryError:
        raise
    except Exception as error:  # xlrd lets through whatever a bad record leads to
        raise damaged(name, error) from None
    return Marks(
        {
            (row, column): xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#N/A")
            for row in range(sheet.nrows)
            for column, type in enumerate(sheet.row_types(row))
            if type == xlrd.XL_CELL_ERROR
        }
    )


def _in_xlsx(archive: ZipFile, title: str) -> Marks:
    parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    book = fromstring(archive.read(parts["xl/workbook.xml"]))
    links = fromstring(archive.read(parts["xl/_rels/workbook.xml.rels"]))
    ids = {each.get("name"): _attributes(each).get("id") for each in book.iterfind("{*}sheets/{*}sheet")}
    target = {link.get("Id"): link.get("Target", "") for link in links}[ids[title]].lower()
    content = archive.read(parts[f"xl/{target.removeprefix('/').removeprefix('xl/')}"])
    marks, row = Marks(), -1
    results: dict[tuple[int, int], str | None] = {}
    for _, element in iterparse(io.BytesIO(content)) if _SIGNS_IN_XLSX.search(content) else ():
        if _local(element.tag) != "row":
            continue
        row, column, v, f = int(element.get("r", row + 2)) - 1, -1, f"{element.tag[:-3]}v", f"{element.tag[:-3]}f"
        for cell in element:
            column = xl_cell_to_rowcol(address.upper())[1] if (address := cell.get("r")) else column + 1
            type, value = cell.get("t", "n"), cell.findtext(v)
            if cell.find(f) is not None and type != "inlineStr":
                results[row, column] = value
                if value is None or (not value and type != "str"):
                    marks.cells[row, column] = UNCALCULATED
            if value and type == "e":
                marks.cells[row, column] = value
            elif value and type == "n" and _LONG_INTEGER.fullmatch(value):
                marks.cells[row, column] = int(value)
        element.clear()
    # A library that cannot calculate writes 0 for every result, and asks whoever opens the file to do it.
    is_left_to_us = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
    if is_left_to_us and set(results.values()) == {"0"}:
        marks.cells |= dict.fromkeys(results, UNCALCULATED)
    return marks


def _in_ods(archive: ZipFile, name: str, title: str) -> Marks:
    content = archive.read("content.xml")
    marks, row, is_ours = Marks(), 0, False
    for event, element in iterparse(io.BytesIO(content), ("start", "end")) if _SIGNS_IN_ODS.search(content) else ():
        tag = _local(element.tag)
        if tag == "table" and event == "start":
            is_ours = _attributes(element).get("name") == title
        elif tag == "table-row" and event == "end":
            if is_ours:
                rows = range(row, row := row + int(_attributes(element).get("number-rows-repeated", 1)))
                _mark_ods_rows(element, rows, marks, name)
            element.clear()
    return marks


def _mark_ods_rows(cells: Element, rows: range, marks: Marks, name: str) -> None:
    end = 0
    for cell in cells:
        about = _attributes(cell)
        columns = range(end, end := end + int(about.get("number-columns-repeated", 1)))
        height, width = int(about.get("number-rows-spanned", 1)), int(about.get("number-columns-spanned", 1))
        if height > 1 or width > 1:
            marks.merged.append(((rows.start, columns.start), (rows.start + height - 1, columns.start + width - 1)))
        if (mark := _ods_mark(cell, about)) is not None:
            if rows.stop * columns.stop > bounds.SHEET_CELLS:
                raise LimitExceeded(f"{name} has a sheet that is over the limit of {bounds.SHEET_CELLS:,} cells.")
            marks.cells |= {(row, column): mark for row in rows for column in columns}


def _ods_mark(cell: Element, about: dict[str, str]) -> Json:
    shown = cell.find("{*}p")
    if any(_local(key) == "value-type" and value == "error" for key, value in cell.items()):
        return "#N/A" if shown is None else "".join(shown.itertext())
    if "formula" in about and shown is None and not any(key.endswith("value") for key in about):
        return UNCALCULATED
    return int(about["value"]) if _LONG_INTEGER.fullmatch(about.get("value", "")) else None


def _attributes(element: Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.items()}


def _local(name: str) -> str:
    return name.rpartition("}")[2]
