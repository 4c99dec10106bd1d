"""A YAML or JSON text as a plain value that remembers where each part was written."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from stockpot.errors import BadValue, Invalid, LimitExceeded, Problem
from stockpot.language.yaml_reader import Places, Position, YamlReader
from stockpot.values import Json, Path, dotted, limits, loads
from stockpot.values.text import decode

Within = tuple[int, int | str]
"""A line of a text value, and a column or a word in it."""

_LINE_BREAK = re.compile("\r\n|\r|\n")


@dataclass
class Document:
    text: str
    value: Json
    problems: list[Problem] = field(default_factory=list)
    """What is wrong with the text but did not stop the reading, such as a repeated key."""
    root: Path = ()
    """Where `value` is in the text, when it is only a part of it."""
    _places: Places | None = None

    def problem(self, path: Path, message: str, *, at_key: bool = False, within: Within | None = None) -> Problem:
        """A problem placed at `path`, or at the nearest thing around it that was written down."""
        if self._places is None:
            self._places = _json_places(self.text)
        whole = (*self.root, *self._as_written(path))
        for length in range(len(whole), -1, -1):
            if place := self._places.get(whole[:length]):
                line, column = place.key if at_key or length < len(whole) else place.value
                if within and length == len(whole):
                    line, column = self._inside(path, place.value, within) or place.value
                return Problem(dotted(path), message, line, column)
        return Problem(dotted(path), message)

    def written_at(self, path: Path, otherwise: Json) -> Json:
        value = self.value
        for key in self._as_written(path):
            if not _has(value, key):
                return otherwise
            value = value[key]
        return value

    def _as_written(self, path: Path) -> Path:
        """A single `start` or `after` need not be in a list."""
        value, written = self.value, []
        for key in path:
            if key != 0 or isinstance(value, list):
                written.append(key)
                value = value[key] if _has(value, key) else []
        return tuple(written)

    @cached_property
    def _lines(self) -> list[str]:
        return _LINE_BREAK.split(self.text)

    def _inside(self, path: Path, start: Position, within: Within) -> Position | None:
        """Only where the value's line stands in the text as it is: in a `|` block, or on one line without escapes."""
        value, (number, mark), (line, column) = self.written_at(path, None), within, start
        if not isinstance(value, str) or not 1 <= number <= len(lines := _LINE_BREAK.split(value)):
            return None
        wanted, is_block = lines[number - 1], self._lines[line - 1][column - 1 : column] == "|"
        line += number if is_block else 0
        written = "".join(self._lines[line - 1 : line])
        found = written.rfind(wanted) if is_block else written.find(wanted, column - 1, column + len(wanted))
        offset = wanted.find(mark) if isinstance(mark, str) else mark - 1
        return (line, found + offset + 1) if min(found, offset) >= 0 and (is_block or number == 1) else None


def _has(value: Json, key: str | int) -> bool:
    if isinstance(value, list):
        return isinstance(key, int) and key < len(value)
    return isinstance(value, dict) and key in value


def load(content: str | bytes, *, limit: int = limits.RECIPE_BYTES) -> Document:
    """Read YAML 1.2 or JSON. Raises `Invalid` if there is no telling what it says."""
    try:
        text = decode(content) if isinstance(content, bytes) else content.lstrip("\ufeff")
    except BadValue as error:
        raise Invalid([Problem("", error.message)]) from None
    if len(text.encode()) > limit:
        raise Invalid([Problem("", f"The text is larger than the limit of {limit // limits.MIB} MiB.")])
    if _is_plain_json(text):
        return Document(text, loads(text))
    reader = YamlReader(limit)
    value = reader.read(text)
    return Document(text, value, reader.problems, _places=reader.places)


def _is_plain_json(text: str) -> bool:
    """JSON is read a hundred times faster than YAML, so the YAML reader sees it only to place a problem."""

    def refuse_repeats(pairs: Iterable[tuple[str, Json]]) -> None:
        keys = [key for key, _ in pairs]
        if len(set(keys)) < len(keys):
            raise BadValue("A key is repeated.")

    try:
        loads(text)
        json.loads(text, object_pairs_hook=refuse_repeats)
    except (BadValue, LimitExceeded):
        return False
    return True


def _json_places(text: str) -> Places:
    reader = YamlReader(limits.VALUE_BYTES)
    try:
        reader.read(text.replace("\t", " "))
    except Invalid:
        return {}
    return reader.places
