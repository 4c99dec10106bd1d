"""Telling a text's format from its content. Nearly any text is valid CSV or YAML, so those have to look the part."""

import re
from typing import Annotated, Literal

from pydantic import Field

from stockpot.errors import BadValue
from stockpot.values import Json, loads, preview

Format = Literal["json", "jsonl", "csv", "tsv", "yaml", "xml"]
Document = Literal["xlsx", "xls", "ods", "pdf", "zip", "feed", "html", "markdown"]
Delimiter = Annotated[str, Field(pattern=r'^[^"\r\n]$')]

SHEETS = ("xlsx", "xls", "ods")
BINARY = (*SHEETS, "pdf", "zip")

_HTML = re.compile(r"<(!doctype\s+html|html|head|body|title|h[1-6]|p|pre|div|span|center|b|br|meta|script)[\s/>]", re.I)
_FRAGMENT = re.compile(
    r"<(a|i|em|strong|font|ul|ol|li|dl|table|img|figure|blockquote|section|article|main)[\s/>]", re.I
)
_FEED = re.compile(r"(<!DOCTYPE\s+(rss|feed|rdf:RDF)|<rss|<feed|<rdf:RDF)[\s>\[]")
# Atomic groups, since before 3.11.5 Python matches `(…)*+` wrongly.
_XML_PROLOGUE = re.compile(r"(?>(?:\s*+(?:<\?.*?\?>|<!--.*?-->))*)\s*", re.DOTALL)
_YAML_START = re.compile(r"""(---|%YAML|-|("[^"]*"|'[^']*'|\w[\w ./-]*):)(\s|$)""")
_FIRST_LINE = re.compile(r"(?>(?:\s*+(?:#|//)[^\r\n]*+)*)\s*+([^\r\n]*)")
_NAME = r'"?[\w.-]+"?'


def detect(text: str) -> Format:
    text = text.strip()
    if text.startswith("<"):
        return "xml"
    if _is_json(text):
        return "json"
    first = found[1] if (found := _FIRST_LINE.match(text)) else ""
    if first.startswith(("{", "[")):
        return "jsonl" if _is_json(first) else "json"
    return "yaml" if _YAML_START.match(first) else "csv"


def is_html(text: str) -> bool:
    """A page or a part of one. It may well be XML too."""
    text = text.lstrip("\ufeff")
    start = _start_of(text)
    return bool(_HTML.match(text, start) or _FRAGMENT.match(text, start))


def is_feed(text: str) -> bool:
    return bool(_FEED.match(text, _start_of(text)))


def _start_of(text: str) -> int:
    return prologue.end() if (prologue := _XML_PROLOGUE.match(text)) else 0


def refuse_wrapping(text: str) -> None:
    """What often arrives in place of data, and would pass for a table of one column or for YAML's plain text."""
    if _HTML.match(text, _start_of(text)):
        fix = "`extract` takes values from one. If it is meant as XML, set `from: xml`."
        raise BadValue(f"{preview(text)} is an HTML page, not data. {fix}", code="unknown_format")
    if text.lstrip().startswith("```"):
        raise BadValue("The text is in a Markdown code fence. Remove the lines with ```.", code="unknown_format")


def refuse_prose(text: str, format: str, value: Json) -> None:
    """Check what was read in a format that was only detected."""
    if format == "csv" and not _is_table(text.strip(), value):
        raise _unknown(text, "looks like prose, not like a table or other data")
    if format == "yaml" and not _is_structure(value):
        raise _unknown(text, "could be YAML or just a message")


def _is_json(text: str) -> bool:
    try:
        loads(text)
    except BadValue:
        return False
    return True


def _is_structure(value: Json) -> bool:
    if isinstance(value, dict):
        return len(value) > 1 or not any(isinstance(item, str | None) for item in value.values())
    return isinstance(value, list)


def _is_table(text: str, rows: list[dict[str, str]]) -> bool:
    if not text:
        return True
    header, *lines = text.splitlines()
    if not rows:
        return bool(re.fullmatch(rf"{_NAME}([,;\t|]{_NAME})+", lines[-1] if header[:4] == "sep=" and lines else header))
    if len(rows[0]) == 1:
        has_phrases = any(" " in line.strip() and not line.startswith('"') for line in lines)
        return bool(re.fullmatch(_NAME, header)) and not has_phrases
    # Sentences have a space after each comma, and so do some tables, but their header is single words.
    if not re.search(r"[,;]\S|[\t|]", header):
        is_sentence = any(line.rstrip().endswith((".", "!", "?")) for line in (header, *lines))
        return not is_sentence and all(re.fullmatch(_NAME, name) for name in rows[0])
    return True


def _unknown(text: str, reason: str) -> BadValue:
    return BadValue(f"{preview(text)} {reason}. Name its format in `from` if it has one.", code="unknown_format")
