"""Filters for text and numbers, where Jinja's own are missing, too forgiving or unbounded."""

from collections.abc import Callable
from typing import Any

from jinja2.filters import do_round

from stockpot.errors import ExpressionError
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.values import Json, as_text, preview


def _replace(text: Json, old: Json, new: Json, count: int = -1) -> str:
    text, old, new = as_text(text), as_text(old), as_text(new)
    BUDGET.get().allocate(text.count(old) * len(new))
    return str(text.replace(old, new, count))


def _number(convert: Callable[[Json], Json]) -> Callable[..., Json]:
    """Jinja's `int` and `float` turn anything unreadable into 0; here that takes a written default."""

    def read(value: Json, *default: Json, **named: Json) -> Json:
        try:
            return convert(value)
        except (TypeError, ValueError):
            if fallback := [*default, *named.values()]:
                return fallback[0]
            raise ExpressionError(f"{preview(value)} is not a number. Give a default, as in `| int(0)`.") from None

    return read


def _integer(value: Json) -> int:
    try:
        return int(value)
    except ValueError:
        return int(float(value))


def _round(value: float, precision: int = 0, method: Any = "common") -> float:
    return do_round(value, max(-100, min(precision, 100)), method)


FILTERS: dict[str, Callable[..., Json]] = {
    "float": _number(float),
    "int": _number(_integer),
    "replace": _replace,
    "round": _round,
    "safe": lambda value: value,
    "split": lambda text, separator=None: text.split(separator),
    "string": as_text,
}
