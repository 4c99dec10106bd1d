"""Reading what users hand to a command: recipes, input files and `-i` values."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer

from cli import terminal
from stockpot import limits
from stockpot.errors import BadValue, Invalid, Problem
from stockpot.language.document import load
from stockpot.text import decode
from stockpot.values import Json, loads, preview, too_large

RECIPE_SUFFIXES = (".yaml", ".yml", ".json")


def read_bytes(file: Path) -> bytes:
    try:
        with sys.stdin.buffer if str(file) == "-" else file.open("rb") as stream:
            content = stream.read(limits.VALUE_BYTES + 1)
    except OSError as error:
        raise BadValue(f"{file} cannot be read: {error.strerror}.") from None
    if len(content) > limits.VALUE_BYTES:
        raise too_large(str(file))
    return content


def show_problems(file: Path, problems: Sequence[Problem], *, warnings: bool = False) -> None:
    for problem in problems:
        place = f"{file}:{problem.line}:{problem.column}" if problem.line else file
        terminal.tell(f"{place}: {'warning: ' * warnings}{problem.message}", "yellow" if warnings else "red")


@contextmanager
def problems_in(file: Path) -> Iterator[None]:
    try:
        yield
    except Invalid as invalid:
        show_problems(file, invalid.problems)
        raise typer.Exit(2) from None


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
    with problems_in(file):
        document = load(text, limit=limits.VALUE_BYTES)
        if document.problems:
            raise Invalid(document.problems)
    return document.value


def gather_input(pairs: Sequence[str], file: Path | None, declared: Json) -> Json:
    """The run's input. A value is JSON if it reads as JSON, unless the recipe declares it as text."""
    input = read_value(file) if file else {}
    if pairs and not isinstance(input, dict):
        raise BadValue(f"{file} holds {preview(input)}, which is not an object that `-i` could add to.")
    for pair in pairs:
        name, has_value, text = pair.partition("=")
        if not (name and has_value):
            raise BadValue(f"`-i {pair}` should be `-i name=value` or `-i name=@file`.")
        schema = declared.get(name) if isinstance(declared, dict) else None
        input[name] = _value(text, is_text=isinstance(schema, dict) and _takes_only_text(schema))
    return input


def _takes_only_text(schema: dict[str, Json]) -> bool:
    choices = schema.get("enum")
    return schema.get("type") == "string" or (
        isinstance(choices, list) and all(isinstance(each, str) for each in choices)
    )


def _value(text: str, *, is_text: bool) -> Json:
    if text.startswith("@@"):
        return text[1:]
    if text.startswith("@"):
        file = Path(text[1:]).expanduser()
        return read_value(file) if file.suffix.lower() in RECIPE_SUFFIXES and not is_text else read_text(file)
    return text if is_text else json_or_text(text)


def json_or_text(text: str) -> Json:
    try:
        return loads(text)
    except BadValue as error:
        if text.lstrip().startswith(('{"', '["', "[{")):
            terminal.tell(f"warning: {preview(text)} is taken as text. {error.message}", "yellow")
        return text
