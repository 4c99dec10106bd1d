"""Printing. Users' text is shown as text: never as markup, and never as terminal control codes."""

import re
import sys
from collections.abc import Iterable, Sequence

import typer
from pydantic import BaseModel
from pydantic_core import to_json
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stockpot.errors import BadValue
from stockpot.values import Json

out = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
err = Console(highlight=False, markup=False, emoji=False, soft_wrap=True, stderr=True)

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LONGEST_LINE = 4_095


def plain(text: object, style: str = "") -> Text:
    return Text(_CONTROL.sub("\ufffd", str(text).replace("\r\n", "\n")), style)


def say(text: object = "", style: str = "") -> None:
    out.print(plain(text, style))


def tell(text: object = "", style: str = "") -> None:
    """Progress and remarks go to standard error, so that standard output holds only the result."""
    err.print(plain(text, style))


def complain(text: object) -> None:
    tell(text, "red")


def ask_hidden(label: str, default: str | None = None) -> str:
    try:
        answer: str = typer.prompt(label, hide_input=True, default=default, show_default=False)
    except typer.Abort:
        raise typer.Exit(130) from None
    if len(answer.encode(errors="replace")) >= _LONGEST_LINE:
        raise BadValue(f"A terminal cuts a line at {_LONGEST_LINE:,} bytes, so nothing was stored. Pipe it in instead.")
    return answer


def print_json(value: BaseModel | Json) -> None:
    sys.stdout.buffer.write(to_json(value, indent=2) + b"\n")
    sys.stdout.flush()


def print_value(value: Json) -> None:
    """Text as it is, anything else as JSON. A pipe gets the exact text."""
    if not isinstance(value, str):
        print_json(value)
    elif out.is_terminal:
        say(value.rstrip())
    else:
        sys.stdout.buffer.write(value.encode() + (b"" if value.endswith("\n") else b"\n"))
        sys.stdout.flush()


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*headers, box=None, pad_edge=False)
    table.columns[0].no_wrap = True
    for row in rows:
        table.add_row(*(plain("" if cell is None else cell) for cell in row))
    Console(width=None if out.is_terminal else 400).print(table)
