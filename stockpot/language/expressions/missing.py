"""The value of something that is not there, and the look-up that produces it."""

from collections.abc import Callable
from typing import NoReturn

from jinja2 import StrictUndefined

from stockpot.errors import ExpressionError, suggest
from stockpot.values import Json, preview


class Missing(StrictUndefined):
    """Fails with its reason on any use but `| default(…)`, `is defined` or a further look-up."""

    __slots__ = ("_explain",)
    _undefined_exception = ExpressionError  # type: ignore[assignment]

    def __init__(self, explain: Callable[[], str]) -> None:
        # The reason is worded only when it is needed: looking for the nearest key is slow.
        self._explain = explain

    @property
    def _undefined_message(self) -> str:
        return self._explain()

    def fail(self) -> NoReturn:
        raise ExpressionError(self._explain())


NOTHING = Missing(lambda: "There is no value yet. Add `| default(…)`.")
"""Null, but replaced by `| default(…)`: `previous` in a loop's first round."""


def present(value: Json) -> Json:
    if type(value) is not Missing:
        return value
    return None if value is NOTHING else value.fail()


def no_item() -> Missing:
    return Missing(lambda: "The list is empty, so it has no such item. If it may be, add `| default(…)`.")


def look_up(owner: Json, key: Json, owner_path: Callable[[], str]) -> Json:
    """A key of an object or an index of a list or text; never a Python attribute."""
    if isinstance(owner, Missing):
        return owner
    if isinstance(owner, dict):
        name = str(key) if type(key) is int else key
        if isinstance(name, str) and name in owner:
            return owner[name]
    elif isinstance(owner, list | str) and type(key) is int and -len(owner) <= key < len(owner):
        return owner[key]
    return Missing(lambda: _reason(owner, key, owner_path()))


def _reason(owner: Json, key: Json, path: str) -> str:
    if isinstance(owner, dict):
        why = f"`{path}` has no key `{key}`.{suggest(str(key), owner)}"
    elif isinstance(owner, list):
        why = f"`{path}` is a list of {len(owner)}."
    else:
        why = f"`{path}` is {preview(owner)}."
    return f"`{path}.{key}` is missing: {why} If it is optional, add `| default(…)`."
