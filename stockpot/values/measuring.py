"""Measures the values of one run. Each large one is gone through once, and of one that has grown only what is new."""

import operator
from dataclasses import dataclass

from stockpot.values import Json, Shape, check_shape, check_size, limits, shape_of, size_of

LARGE = 16 * 1024
_REMEMBERED = 6
FEW_KEYS = 16


@dataclass(frozen=True, slots=True)
class _Measured:
    value: Json
    size: int
    shape: Shape


class Scale:
    """It relies on this: no value is ever changed in place. What it remembers never alters an answer."""

    def __init__(self) -> None:
        self._known: list[_Measured] = []

    def size(self, value: Json) -> int:
        """Of a value that has been checked."""
        if not self._known and (size := size_of(value)) < LARGE:
            return size
        return self._measure(value, "").size

    def check(self, value: Json, what: str) -> int:
        """Refuse what is too large or too deep for a node to make, and give its size."""
        measured = self._measure(value, what, limits.JSON_PARTS)
        return check_size(measured.size, what)

    def weigh(self, value: Json, what: str) -> int:
        """Its size, and more for each list and object, as those take much more room in memory than as text."""
        measured = self._measure(value, what)
        return measured.size + measured.shape.parts * limits.PART_BYTES

    def _measure(self, value: Json, what: str, most_parts: int | None = None) -> _Measured:
        if self._known and (measured := self._from_known(value, what, most_parts)):
            check_shape(measured.shape, what, most_parts)
        else:
            shape = shape_of(value, what, most_parts)
            measured = _Measured(value, size_of(value), shape)
        if measured.size >= LARGE:
            self._known = [measured, *(each for each in self._known if not begins_with(value, each.value))][
                :_REMEMBERED
            ]
        return measured

    def _from_known(self, value: Json, what: str, most_parts: int | None) -> _Measured | None:
        for known in self._known:
            if known.value is value:
                return known
            if begins_with(value, known.value):
                rest = value[len(known.value) :]
                if isinstance(rest, str):
                    return _Measured(value, known.size + size_of(rest) - 2, known.shape)
                shape = shape_of(rest, what, most_parts)
                joined = Shape(known.shape.parts + shape.parts - 1, max(known.shape.depth, shape.depth))
                return _Measured(value, known.size + (size_of(rest) - 1 if rest else 0), joined)
            if _holds_a_longer_list(value, known.value):
                fields = [self._measure(each, what, most_parts) for each in value.values()]
                size = size_of(dict.fromkeys(value, 0)) + sum(each.size - 1 for each in fields)
                parts, depths = zip(*(each.shape for each in fields), strict=True)
                return _Measured(value, size, Shape(1 + sum(parts), 1 + max(depths)))
        return None


def is_large(value: Json, least: int = LARGE) -> bool:
    """Roughly. It stops as soon as it knows."""
    size, unseen = 0, [value]
    while unseen:
        each = unseen.pop()
        size += 4 + (len(each) if isinstance(each, str | list | dict) else 0)
        if size >= least:
            return True
        if isinstance(each, list | dict):
            unseen += [*each, *each.values()] if isinstance(each, dict) else each
    return False


def begins_with(value: Json, start: Json) -> bool:
    """Of a list, with the very same objects: `1 == True`, and equal objects may have their keys in another order."""
    if type(value) is list and type(start) is list:
        return len(value) >= len(start) and all(map(operator.is_, value, start))
    return value.startswith(start) if type(value) is str and type(start) is str else value is start


def _holds_a_longer_list(value: Json, earlier: Json) -> bool:
    """As `{rows: previous.rows + …, next: …}` does."""
    if type(value) is not dict or type(earlier) is not dict or len(value) > FEW_KEYS:
        return False
    return any(
        type(each) is list and earlier.get(key) and begins_with(each, earlier[key]) for key, each in value.items()
    )
