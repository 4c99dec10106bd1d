"""Reading what users hand to a command: recipes, input files and values."""

import re
from collections.abc import Sequence
from pathlib import Path

from rich.cells import cell_len

from cli import terminal
from stockpot.errors import BadValue, Invalid, Problem, StockpotError
from stockpot.language.document import load
from stockpot.loading.recipe_files import in_file, read_bytes
from stockpot.values import Json, limits, loads, preview
from stockpot.values.text import decode

_EXCERPT_CHARS = 110


def show_problems(file: Path | str, problems: Sequence[Problem], *, warnings: bool = False) -> None:
    """With an excerpt for each, unless `file` is a URL."""
    lines = _lines_of(file) if problems and isinstance(file, Path) else []
    for problem in problems:
        place = ":".join(str(each) for each in (file, problem.line, problem.line and problem.column) if each)
        terminal.tell(f"{place}: {'warning: ' * warnings}{problem.message}", "yellow" if warnings else "red")
        if problem.line and problem.line <= len(lines):
            start = max((problem.column or 1) - _EXCERPT_CHARS + 30, 0)
            line = lines[problem.line - 1].replace("\t", " ")[start : start + _EXCERPT_CHARS]
            indent = " " * cell_len(line[: (problem.column or 1) - 1 - start])
            terminal.tell(f"{problem.line:>5} | {line}\n      | {indent}^", "dim")


def _lines_of(file: Path) -> list[str]:
    try:
        return re.split("\r\n|\r|\n", read_text(file)) if file.is_file() else []
    except StockpotError:
        return []


def show_error(error: StockpotError) -> None:
    if isinstance(error, Invalid) and error.file:
        show_problems(Path(error.file), error.problems)
        return
    for message in [each.message for each in error.problems] if isinstance(error, Invalid) else [error.message]:
        terminal.complain(message)


def by_name(flag: str, pairs: Sequence[str] | None) -> dict[str, Path]:
    """Of a flag that takes `NAME=FILE`."""
    found: dict[str, Path] = {}
    for pair in pairs or ():
        name, _, file = pair.partition("=")
        if not (name and file):
            raise BadValue(f"`{flag} {pair}` should be `{flag} NAME=FILE`.")
        if "://" in file:
            raise BadValue(f"`{flag} {name}=…` takes a file, not a URL. Download it first.")
        if name in found:
            raise BadValue(f"`{flag}` names `{name}` twice. Give each its own name.")
        found[name] = Path(file).expanduser()
    return found


def read_text(file: Path) -> str:
    content = read_bytes(file)
    try:
        return decode(content)
    except BadValue as error:
        raise BadValue(f"{file}: {error.message}") from None


def read_value(file: Path) -> Json:
    """A JSON or YAML file. Broken JSON is refused, since YAML would find some other meaning in it."""
    text = read_text(file)
    if not text.strip():
        raise BadValue(f"{file} is empty.")
    if file.suffix.lower() == ".json":
        try:
            loads(text)
        except BadValue as error:
            hint = " It has curly quotes: use straight ones." if "\u201c" in text else ""
            raise BadValue(f"{file}: {error.message}{hint}") from None
    with in_file(file):
        document = load(text, limit=limits.VALUE_BYTES)
        if document.problems:
            raise Invalid(document.problems)
    return document.value


def json_or_text(text: str) -> Json:
    try:
        return loads(text)
    except BadValue as error:
        if text.lstrip().startswith(('{"', '["', "[{")):
            terminal.tell(f"warning: {preview(text)} is taken as text. {error.message}", "yellow")
        return text
