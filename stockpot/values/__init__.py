"""JSON values: reading, writing, measuring and showing them. Integers keep every digit, objects their key order."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import pydantic_core
from pydantic import TypeAdapter

from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import limits

Json: TypeAlias = Any
"""Users' data: null, a boolean, a number, text, or a list or object of these."""

Path: TypeAlias = tuple[str | int, ...]

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_LONE_SURROGATE = re.compile(rb"\\u(?i:d[89ab][0-9a-f]{2}(?!\\ud[c-f])|(?<!\\ud[89ab][0-9a-f]{2}\\u)d[c-f][0-9a-f]{2})")


@dataclass(frozen=True, slots=True)
class Unread:
    """A large output among a run's records. It is parsed only if it is needed, as all at once might not fit."""

    parts: list[str]


def as_read(value: Json) -> Json:
    return read_as(None, "".join(value.parts)) if isinstance(value, Unread) else value


def dumps(value: Json) -> str:
    return pydantic_core.to_json(value).decode()


def loads(text: str | bytes) -> Json:
    """Parse JSON that came from outside."""
    if len(text) > limits.JSON_PARTS:
        _count_parts(text if isinstance(text, str) else text.decode(errors="replace"))
    try:
        value = _parsed(text)
    except (ValueError, TypeError) as error:
        if "recursion limit" in str(error):
            raise _too_deep("The JSON") from None
        raise BadValue(f"This is not JSON: {error}.", code="invalid_json") from None
    shape_of(value, "The JSON", limits.JSON_PARTS)
    return value


def _count_parts(text: str) -> None:
    """Before it is parsed, since 16 MiB of nothing but lists would take 400 MiB."""
    if text.count("[") + text.count("{") > limits.JSON_PARTS and text.lstrip()[:1] in "[{":
        bare = _STRING.sub("", text)
        check_shape(Shape(bare.count("[") + bare.count("{"), 0), "The JSON", limits.JSON_PARTS)


def _parsed(text: str | bytes) -> Json:
    try:
        return pydantic_core.from_json(text, allow_inf_nan=False)
    except ValueError as error:
        if "hex escape" not in str(error):
            raise
    return pydantic_core.from_json(without_lone_surrogates(text), allow_inf_nan=False)


def without_lone_surrogates(json: str | bytes) -> bytes:
    """With U+FFFD for each half of a surrogate pair, such as JavaScript leaves when it cuts a text within an emoji."""
    content = json.encode() if isinstance(json, str) else json
    if b"\0" in content:  # so it is not JSON, and in JSON that byte is free to stand in for an escaped backslash
        return content
    return _LONE_SURROGATE.sub(rb"\\ufffd", content.replace(b"\\\\", b"\0")).replace(b"\0", b"\\\\")


def read_as(shape: Json, text: str | bytes) -> Json:
    """Parse JSON that Stockpot wrote, into the given type or, with None, into plain values."""
    return pydantic_core.from_json(text) if shape is None else _adapter(shape).validate_json(text)


@cache
def _adapter(shape: Json) -> TypeAdapter[Json]:
    return TypeAdapter(shape)


def size_of(value: Json) -> int:
    return len(pydantic_core.to_json(value))


def check_limits(value: Json, what: str) -> int:
    """Refuse a value that is too large or too deep to travel, and give its size."""
    shape_of(value, what, limits.JSON_PARTS)
    return check_size(size_of(value), what)


def check_size(size: int, what: str) -> int:
    if size > limits.VALUE_BYTES:
        raise too_large(f"{what} is {size / limits.MIB:.1f} MiB, which")
    return size


def too_large(what: str) -> LimitExceeded:
    return LimitExceeded(
        f"{what} is over the limit of {limits.VALUE_BYTES // limits.MIB} MiB for a request or a node's output. "
        "Pass large content as a file: `http` does so with `response: file`."
    )


def _too_deep(what: str) -> LimitExceeded:
    return LimitExceeded(f"{what} is nested deeper than the limit of {limits.JSON_DEPTH} levels.")


class Shape(NamedTuple):
    parts: int
    """How many lists and objects."""
    depth: int


_FLAT = Shape(0, 0)


def shape_of(value: Json, what: str, most_parts: int | None) -> Shape:
    """It is checked as it is found, since a value that holds another many times over could take for ever."""
    if type(value) not in (dict, list, float):
        return _FLAT
    level, shape = [value], _FLAT
    while True:
        kinds = set(map(type, level))
        if float in kinds and not all(math.isfinite(item) for item in level if type(item) is float):
            raise BadValue(f"{what} holds an infinite number or a NaN, which JSON cannot carry.")
        if kinds.isdisjoint((dict, list)):
            return shape
        nested = [item.values() if type(item) is dict else item for item in level if type(item) in (dict, list)]
        shape = Shape(shape.parts + len(nested), shape.depth + 1)
        check_shape(shape, what, most_parts)
        level = list(chain.from_iterable(nested))


def check_shape(shape: Shape, what: str, most_parts: int | None) -> None:
    if most_parts is not None and shape.parts > most_parts:
        raise LimitExceeded(
            f"{what} has more than the limit of {most_parts:,} lists and objects. Pass it as a file: "
            "`http` does so with `response: file`."
        )
    if shape.depth > limits.JSON_DEPTH:
        raise _too_deep(what)


def as_text(value: Json) -> str:
    """Text as it is, anything else as JSON."""
    return value if isinstance(value, str) else dumps(value)


def clip(text: str, length: int) -> str:
    """At most `length` characters, all of which can be stored."""
    clipped = text if len(text) <= length else text[: length - 1] + "…"
    return clipped.encode(errors="replace").decode()


def preview(value: Json) -> str:
    """The start of a value, for a message."""
    return clip(pydantic_core.to_json(value, fallback=repr).decode(), 120)


def is_number(value: Json) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_file(value: Json) -> bool:
    """Whether this is the reference to a stored file."""
    return isinstance(value, dict) and value.keys() == {"id", "name", "size", "contentType"}


def dig(value: Json, dotted: str) -> Json:
    """The value at a path such as `rows.0.name`. Raises LookupError with the part that is missing."""
    for part in dotted.split(".") if dotted else ():
        if isinstance(value, dict) and part in value:
            value = value[part]
        elif isinstance(value, list) and part.isdecimal() and len(part) < 10 and int(part) < len(value):
            value = value[int(part)]
        else:
            raise LookupError(part)
    return value


def dotted(path: Iterable[str | int]) -> str:
    return ".".join(map(str, path))


def timestamp(seconds: float) -> str:
    """A moment, given as seconds since 1970, in ISO 8601."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
