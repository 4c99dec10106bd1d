"""A PDF's text. It runs in a pool's child."""

import re
from pathlib import Path

import pypdfium2
from pypdfium2 import raw

from activities.builtin.data.formats import bounds
from activities.builtin.data.formats.zip_opening import damaged, locked
from stockpot.apart.child import log
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import limits, too_large

_STAMP_CHARS = 60  # a scanner's name or a page number may be written over a picture
_HYPHEN_AT_A_BREAK = re.compile("[\x02\ufffe]")


def read_pages(path: str, name: str) -> list[str]:
    if (size := Path(path).stat().st_size) > bounds.PDF_BYTES:
        most = bounds.PDF_BYTES // limits.MIB
        raise LimitExceeded(f"{name} is {size / limits.MIB:,.0f} MiB, over the limit of {most} MiB for a PDF.")
    try:
        with pypdfium2.PdfDocument(path) as document:
            pages, scanned = _read(document, name)
    except pypdfium2.PdfiumError as error:
        is_locked = error.err_code in (raw.FPDF_ERR_PASSWORD, raw.FPDF_ERR_SECURITY)
        raise locked(name) if is_locked else damaged(name, error) from None
    if not any(pages):
        cause = "it is scanned, so its pages are pictures" if scanned else "it is blank, or its letters are drawings"
        raise BadValue(f"{name} has no text: {cause}. Put it through OCR first.", code="no_text")
    if scanned:
        log(f"{name} has scanned pages, whose text needs OCR: {', '.join(map(str, scanned))}.")
    return pages


def _read(document: pypdfium2.PdfDocument, name: str) -> tuple[list[str], list[int]]:
    if len(document) > bounds.PDF_PAGES:
        raise LimitExceeded(f"{name} has {len(document):,} pages, over the limit of {bounds.PDF_PAGES:,}. Split it.")
    pages, scanned, size = [], [], 0
    for number, page in enumerate(document, 1):
        text = page.get_textpage().get_text_range(errors="replace")
        text = _HYPHEN_AT_A_BREAK.sub("-\n", text).replace("\r\n", "\n").replace("\0", "").strip()
        if (size := size + len(text)) > limits.VALUE_BYTES:
            raise too_large(f"The text of {name}")
        if len(text) < _STAMP_CHARS and _is_a_picture(page, at_least=0.5 if text else 0):
            scanned.append(number)
        pages.append(text)
        page.close()
    return pages, scanned


def _is_a_picture(page: pypdfium2.PdfPage, at_least: float) -> bool:
    boxes = [picture.get_bounds() for picture in page.get_objects([raw.FPDF_PAGEOBJ_IMAGE])]
    covered = sum((right - left) * (top - bottom) for left, bottom, right, top in boxes)
    return bool(covered > at_least * page.get_width() * page.get_height())
