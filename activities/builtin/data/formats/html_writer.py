"""Markdown and rows as HTML, in which no text can become markup of its own."""

import html
import re
import secrets
from collections.abc import Callable

from activities.builtin.data.formats.csv_writer import table_of
from stockpot.secrets.sealing import MASK, REFERENCE, may_hold_reference
from stockpot.values import Json, as_text, is_number

# In attributes, since mail programs drop style sheets.
_TABLE = '<table border="1" cellpadding="4" style="border-collapse: collapse">'


def render_markdown(text: str) -> str:
    """It runs in a pool's child."""
    from markdown_it import MarkdownIt

    return _around_references(MarkdownIt("js-default", {"html": False}).render, text)


def write_table(value: Json) -> str:
    columns, rows = table_of(value)
    if not columns:
        return ""
    head = "".join(f'<th align="left">{_text(column)}</th>' for column in columns)
    body = (f"<tr>{''.join(_cell(row.get(column)) for column in columns)}</tr>" for row in rows)
    return "\n".join([_TABLE, f"<thead><tr>{head}</tr></thead>", "<tbody>", *body, "</tbody>", "</table>", ""])


def _cell(value: Json) -> str:
    start = '<td align="right">' if is_number(value) else "<td>"
    return f"{start}{'' if value is None else _text(as_text(value))}</td>"


def _text(text: str) -> str:
    return _around_references(lambda plain: "<br>".join(html.escape(plain).splitlines()), text)


def _around_references(render: Callable[[str], str], text: str) -> str:
    """A sealed reference's stars would be taken for emphasis, and it could no longer be opened."""
    if not may_hold_reference(text):
        return render(text)
    mark = f"x{secrets.token_hex()}"
    kept: list[str] = []

    def set_aside(reference: re.Match[str]) -> str:
        if reference["stars"] != MASK:
            return reference[0]
        kept.append(html.escape(reference[0]))
        return f"{mark}{len(kept) - 1}x"

    return re.sub(rf"{mark}(\d+)x", lambda found: kept[int(found[1])], render(REFERENCE.sub(set_aside, text)))
