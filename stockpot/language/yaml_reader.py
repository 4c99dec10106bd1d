"""Builds JSON values from YAML's parse events, so that size, depth and places are known as they grow."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from stockpot.errors import Invalid, Problem
from stockpot.values import Json, Path, dotted, limits

Position = tuple[int, int]


class Place(NamedTuple):
    key: Position
    value: Position


Places = dict[Path, Place]

_WORDS = {"": None, "~": None} | {
    spell(word): value
    for word, value in {"null": None, "true": True, "false": False}.items()
    for spell in (str.lower, str.title, str.upper)
}
# Digits with a leading zero stay text: they are postcodes and ids far more often than numbers.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,3999})|0o[0-7]{1,999}|0x[0-9a-fA-F]{1,999}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|(0|[1-9][0-9]*)(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_CURLY_QUOTED = re.compile("[\u201c\u201d\u201e].*[\u201c\u201d]|[\u2018\u2019].*[\u2018\u2019]", re.DOTALL)
_CORE_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)")
_QUOTE_IT = 'A value that holds `{{ … }}` needs quotes around it, as in "{{ input.name }}".'


class YamlReader:
    def __init__(self, limit: int) -> None:
        self.places: Places = {}
        self.problems: list[Problem] = []
        self._limit = limit
        self._size = 0
        self._anchors: dict[str, tuple[Json, int, int]] = {}
        self._deepest = 0
        self._events: Iterator[Json] = iter(())

    def read(self, text: str) -> Json:
        self._events = YAML(typ="safe", pure=True).parse(text)
        try:
            values = [
                self._value(next(self._events), (), None)
                for event in self._events
                if isinstance(event, events.DocumentStartEvent)
            ]
        except MarkedYAMLError as error:
            raise Invalid([*self.problems, _syntax_problem(error, text)]) from None
        except ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            self._stop((), (line, 1), f"The control character U+{error.character:04X} is not allowed. Remove it.")
        except AssertionError:
            self._stop((), (1, 1), "The `%YAML` line names an unknown version. Remove it.")
        values = [value for value in values if value is not None]
        if len(values) > 1:
            self._stop((), self.places[()].value, "There are several YAML documents here. Keep one in each file.")
        return values[0] if values else None

    def _value(self, event: Json, path: Path, key_at: Position | None) -> Json:
        at = _position(event)
        self.places[path] = Place(key_at or at, at)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                self._stop(path, at, f"The alias `*{event.anchor}` has no finished anchor `&{event.anchor}` above it.")
            value, size, height = self._anchors[event.anchor]
            self._grow(size, len(path) + height, path, at)
            return value
        if event.tag and not _CORE_TAG.fullmatch(str(event.tag)):
            self._note(path, at, f"The tag `{event.tag}` means nothing here. If it is text, put it in quotes.")
        size_before, deepest_before, self._deepest = self._size, self._deepest, 0
        self._grow(1, len(path), path, at)
        if isinstance(event, events.MappingStartEvent):
            value = self._mapping(path)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self._value(item, (*path, index), None) for index, item in enumerate(self._until_end())]
        else:
            value = self._scalar(event, path)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._size - size_before, self._deepest - len(path))
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _until_end(self) -> Iterator[Json]:
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            yield event

    def _mapping(self, path: Path) -> dict[str, Json]:
        mapping: dict[str, Json] = {}
        merged: dict[str, Json] = {}
        for event in self._until_end():
            at = _position(event)
            if not isinstance(event, events.ScalarEvent):
                is_braces = isinstance(event, events.MappingStartEvent)
                self._stop(path, at, _QUOTE_IT if is_braces else "A key must be text, not a list or an alias.")
            key = self._text(event, path)
            if key in mapping:
                first = self.places[(*path, key)].key[0]
                self._note((*path, key), at, f"The key `{key}` is repeated: line {first} has it too. Keep one.")
            value = self._value(next(self._events), (*path, key), at)
            if key != "<<" or event.style:
                mapping[key] = value
                continue
            for source in reversed(value if isinstance(value, list) else [value]):
                if not isinstance(source, dict):
                    self._stop(path, at, "`<<` merges an object or a list of objects, as in `<<: *defaults`.")
                merged |= source
        return merged | mapping

    def _text(self, event: Json, path: Path) -> str:
        at = _position(event)
        try:
            # JSON writes a character beyond U+FFFF as two escapes, which YAML's scanner leaves apart.
            text: str = event.value.encode("utf-16", "surrogatepass").decode("utf-16")
        except UnicodeDecodeError:
            self._stop(path, at, "A `\\u` escape gives half of a surrogate pair. Write the whole character.")
        self._grow(len(text), len(path), path, at)
        if not event.style and _CURLY_QUOTED.fullmatch(text):
            self._note(path, at, f'{text[:60]} is in curly quotes, which YAML keeps as text. Use straight ones: "…".')
        return text

    def _scalar(self, event: Json, path: Path) -> Json:
        text = self._text(event, path)
        if str(event.tag).endswith(":str") or (event.style and not event.tag):
            return text
        if text in _WORDS:
            return _WORDS[text]
        if _INTEGER.fullmatch(text):
            return int(text, 0)
        return float(text) if _FLOAT.fullmatch(text) and math.isfinite(float(text)) else text

    def _grow(self, size: int, depth: int, path: Path, at: Position) -> None:
        self._size += size
        self._deepest = max(self._deepest, depth)
        if self._size > self._limit:
            limit = self._limit // limits.MIB
            self._stop(path, at, f"With its aliases expanded, the text is larger than the limit of {limit} MiB.")
        if depth > limits.JSON_DEPTH:
            self._stop(path[:5], at, f"The text is nested deeper than the limit of {limits.JSON_DEPTH} levels.")

    def _note(self, path: Path, at: Position, message: str) -> None:
        self.problems.append(Problem(dotted(path), message, *at))

    def _stop(self, path: Path, at: Position, message: str) -> NoReturn:
        self._note(path, at, message)
        raise Invalid(self.problems)


def _position(event: Json) -> Position:
    return event.start_mark.line + 1, event.start_mark.column + 1


def _syntax_problem(error: MarkedYAMLError, text: str) -> Problem:
    mark = error.problem_mark or error.context_mark
    lines = text.splitlines()
    line = lines[mark.line] if mark.line < len(lines) else ""
    # A no-break space after a colon turns the key into text, which is noticed only on a later line.
    for number, earlier in enumerate(lines[: mark.line + 1], 1):
        if found := re.search("[:-]\u00a0", earlier):
            return Problem(
                "", "This is a no-break space, which YAML takes for text. Use a plain one.", number, found.end()
            )
    if line.startswith("```"):
        hint = " The line is a Markdown fence: remove it, and the one that closes it."
    elif "\t" in line:
        hint = " The line has a tab: YAML is indented with spaces."
    elif "\u00a0" in line:
        hint = " The line has a no-break space: replace it with a plain one."
    elif re.search("[\u201c\u201d\u2018\u2019]", line):
        hint = " The line has curly quotes: use straight ones."
    elif re.search(r"""[:-]\s+[^"'\s]*\{[{%]""", line):
        hint = f" {_QUOTE_IT}"
    elif error.context and error.context_mark and error.context_mark.line != mark.line:
        hint = f" Check the indentation, quotes and brackets from line {error.context_mark.line + 1} on."
    else:
        hint = " Check the indentation, and put text that holds `: ` or `#` in quotes."
    return Problem("", f"This is not valid YAML: {error.problem}.{hint}", mark.line + 1, mark.column + 1)
