"""Telling a binary file's format from its content. Its name often lies."""

import mmap
import re
from pathlib import Path

from activities.builtin.data.formats.detection import BINARY, SHEETS
from activities.builtin.data.formats.zip_opening import opened_zip
from stockpot.errors import BadValue, StockpotError

GLANCE = 16

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_COMPOUND = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_PDF = re.compile(rb"(\xef\xbb\xbf)?\s*%PDF-\d")
_ODS = b"application/vnd.oasis.opendocument.spreadsheet"
_COMPOUND_ENTRY_BYTES = 128
_PDF_PREAMBLE = 1024  # which viewers pass over


def is_document(start: bytes) -> bool:
    """Whether a file with these first `GLANCE` bytes is worth a closer look."""
    return start.startswith((*_ZIP, _COMPOUND)) or bool(_PDF.match(start[:GLANCE]))


def kind_of(path: Path) -> str | None:
    """`xlsx`, `xls`, `ods`, `pdf`, `zip` or `parquet`. A damaged xlsx or ods file is a `zip`."""
    if path.stat().st_size < 8:
        return None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content[:GLANCE]
        if start.startswith(_ZIP):
            return _kind_of_zip(path)
        if start.startswith(_COMPOUND):
            if _has_stream(content, "EncryptedPackage"):  # which is how Excel wraps a file that has a password
                return "xlsx"
            return "xls" if _has_stream(content, "Workbook", "WORKBOOK", "Book", "BOOK") else None
        if start.startswith(b"PAR1") and content[-5:] == b"\0PAR1":
            return "parquet"
    return "pdf" if _PDF.match(start) else None


def checked_kind(path: str, name: str, named: str | None) -> str:
    """The kind to read it as. `named` is what `from` says, and any of the spreadsheets stands for all three."""
    file = Path(path)
    kind = kind_of(file)
    if named == "zip" and kind in ("xlsx", "ods"):
        return named
    if kind == "zip" and named != "zip":
        with opened_zip(file, name) as archive:
            if named is None and {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist()):
                message = f"{name} is a document that `convert` does not read, such as Word's. Save it as PDF."
                raise BadValue(f"{message} For the files inside it, set `from: zip`.", code="unknown_format")
    if kind in BINARY and (named in (None, kind) or (named in SHEETS and kind in SHEETS)):
        return kind
    with file.open("rb") as content:
        if named == "pdf" and b"%PDF-" in content.read(_PDF_PREAMBLE):
            return named
    raise not_of_kind(file, name, "a spreadsheet" if named in SHEETS else named or "a spreadsheet, a PDF or a zip file")


def not_of_kind(path: Path, name: str, expected: str) -> BadValue:
    """The error for a file that is not what it was taken for, which says what it is."""
    with path.open("rb") as file:
        start = file.read(4096)
    is_text = b"\0" not in start or start.startswith((b"\xff\xfe", b"\xfe\xff"))
    letters = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    if kind := kind_of(path):
        truth = f"Its content is {kind}: {'`sql` reads that' if kind == 'parquet' else f'set `from: {kind}`'}."
    elif not letters:
        truth = "It is empty."
    elif not is_text:
        truth = "It is damaged, or in a binary format that only `to: base64` takes."
    elif re.search(rb"<(!doctype html|html|body|table)[\s>]", letters) and b"<workbook" not in letters:
        truth = "It is an HTML page, whatever its name says. `extract` reads a page's tables."
    else:
        format = "xml" if letters.startswith(b"<") else "csv"
        truth = f"It is text, whatever its name says. If it is {format.upper()}, set `from: {format}`."
    return BadValue(f"{name} is not {expected}. {truth}", code="unknown_format")


def _kind_of_zip(path: Path) -> str:
    try:
        with opened_zip(path, path.name) as archive:
            names = {name.replace("\\", "/").lower() for name in archive.namelist()}
            if names & {"xl/workbook.xml", "xl/workbook.bin"}:
                return "xlsx"
            if "mimetype" in archive.namelist():
                with archive.open("mimetype") as declared:
                    return "ods" if declared.read(len(_ODS)) == _ODS else "zip"
    except StockpotError:
        pass
    return "zip"


def _has_stream(content: mmap.mmap, *names: str) -> bool:
    entry = b"|".join(f"{name}\0".encode("utf-16-le") for name in names)
    return any(found.start() % _COMPOUND_ENTRY_BYTES == 0 for found in re.finditer(entry, content))
