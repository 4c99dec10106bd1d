"""A YAML or JSON text as a plain value that remembers where each part was written."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field

from stockpot import limits
from stockpot.errors import BadValue, Invalid, LimitExceeded, Problem
from stockpot.language.yaml_reader import Places, YamlReader
from stockpot.text import decode
from stockpot.values import Json, Path, dotted, loads


@dataclass
class Document:
    text: str
    value: Json
    problems: list[Problem] = field(default_factory=list)
    """What is wrong with the text but did not stop the reading, such as a repeated key."""
    root: Path = ()
    """Where `value` is in the text, when it is only a part of it."""
    _places: Places | None = None

    def problem(self, path: Path, message: str, *, at_key: bool = False) -> Problem:
        """A problem placed at `path`, or at the nearest thing around it that was written down."""
        if self._places is None:
            self._places = _json_places(self.text)
        whole = (*self.root, *path)
        for length in range(len(whole), -1, -1):
            if place := self._places.get(whole[:length]):
                line, column = place.key if at_key or length < len(whole) else place.value
                return Problem(dotted(path), message, line, column)
        return Problem(dotted(path), message)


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
