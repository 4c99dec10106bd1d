"""The filters and tests that expressions may use. Most are Jinja's own; those that can grow a value are budgeted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any
from urllib.parse import quote

from jinja2 import Environment
from jinja2.filters import FILTERS, do_round, make_attrgetter
from jinja2.tests import TESTS

from stockpot.errors import ExpressionError
from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.missing import Missing, look_up, present
from stockpot.values import Json, as_text, dumps, is_number, loads, preview

_JINJA_FILTERS = (
    "abs capitalize count d default dictsort first items last length list lower map max min reject rejectattr "
    "reverse select selectattr sort title trim truncate unique upper wordcount e escape"
)
_JINJA_TESTS = (
    "boolean defined divisibleby eq equalto even false float ge greaterthan gt in integer le lessthan lt mapping ne "
    "none odd string true undefined == != < <= > >="
)
_FORGIVING = {"default", "d", "defined", "undefined"}
_INSTANT = {"length", "count", "first", "last", "none", "mapping", "sequence"}
_PER_ITEM = {"dictsort", "join", "list", "map", "max", "min", "sort", "sum", "title", "unique", "batch", "items"}

_budget: ContextVar[Budget] = ContextVar("budget")


def _join(items: Json, d: str = "", attribute: str | int | None = None) -> str:
    pick = make_attrgetter(JINJA, attribute)
    parts = [as_text(present(pick(item))) for item in items]
    _budget.get().allocate(len(d) * len(parts))
    return d.join(parts)


def _replace(text: Json, old: Json, new: Json, count: int = -1) -> str:
    text, old, new = as_text(text), as_text(old), as_text(new)
    _budget.get().allocate(text.count(old) * len(new))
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


def _sum(items: Json, attribute: str | int | None = None) -> Json:
    return sum(map(make_attrgetter(JINJA, attribute), items))


def _batch(items: Json, size: int) -> list[Json]:
    if size < 1:
        raise ExpressionError(f"`batch` needs a size of at least 1, not {size}.")
    return [items[start : start + size] for start in range(0, len(items), size)]


def percent_encode(value: Json) -> str:
    text = as_text(value)
    # A bare `..` would climb out of the path that it is inserted into.
    return text.replace(".", "%2E") if text in (".", "..") else quote(text, safe="")


def _urlencode(value: Json) -> str:
    if isinstance(value, dict):
        return "&".join(f"{percent_encode(key)}={percent_encode(item)}" for key, item in value.items())
    return percent_encode(value)


class _Environment(Environment):
    """Gives Jinja's filters our look-ups, and charges for the filters and tests that they call in turn."""

    def getitem(self, obj: Json, argument: Json) -> Json:
        return look_up(obj, argument, lambda: "item")

    def call_filter(self, name: str, value: Json, args: Json = None, kwargs: Json = None, *_: Json, **__: Json) -> Json:
        return _as_json(super().call_filter(name, _charged(name, value, args, kwargs), args, kwargs, _CONTEXT))

    def call_test(self, name: str, value: Json, args: Json = None, kwargs: Json = None, *_: Json, **__: Json) -> Json:
        return super().call_test(name, _charged(name, value, args, kwargs), args, kwargs, _CONTEXT)


def _charged(name: str, value: Json, args: Sequence[Json] | None, kwargs: Mapping[str, Json] | None) -> Json:
    """`value`, once the work of applying `name` to it is paid for."""
    budget = _budget.get()
    budget.step()
    if name in _FORGIVING:
        return value
    operands = [present(operand) for operand in (value, *(args or ()), *(kwargs or {}).values())]
    for operand in () if name in _INSTANT else operands:
        budget.hold(operand)
        if isinstance(operand, list | dict | str):
            budget.step(len(operand) // (4 if name in _PER_ITEM else 400))
    return operands[0]


def _as_json(result: Json) -> Json:
    """Jinja's filters give generators, tuples and marked-up text."""
    if isinstance(result, Missing):
        return result
    if isinstance(result, JINJA.undefined):
        return Missing(lambda: "The list is empty, so it has no such item. If it may be, add `| default(…)`.")
    if isinstance(result, Iterator):
        budget = _budget.get()
        return [budget.hold(present(_as_json(item))) for item in result]
    if isinstance(result, tuple):
        return list(result)
    if isinstance(result, list) and result and isinstance(result[0], tuple):
        return [list(item) for item in result]
    return str(result) if isinstance(result, str) else result


JINJA = _Environment(keep_trailing_newline=True)
JINJA.filters = {name: FILTERS[name] for name in _JINJA_FILTERS.split()} | {
    "batch": _batch,
    "float": _number(float),
    "fromjson": loads,
    "int": _number(_integer),
    "join": _join,
    "keys": lambda mapping: list(mapping.keys()),
    "replace": _replace,
    "round": _round,
    "safe": lambda value: value,
    "split": lambda text, separator=None: text.split(separator),
    "string": as_text,
    "sum": _sum,
    "tojson": dumps,
    "urlencode": _urlencode,
    "values": lambda mapping: list(mapping.values()),
}
JINJA.tests = {name: TESTS[name] for name in _JINJA_TESTS.split()} | {
    "number": is_number,
    "sequence": lambda value: isinstance(value, list),
}
_CONTEXT = JINJA.from_string("").new_context()


def apply(budget: Budget, call: Callable[..., Json], name: str, *operands: Json) -> Json:
    """Run `JINJA.call_filter` or `JINJA.call_test` at the expense of `budget`."""
    token = _budget.set(budget)
    try:
        return call(name, *operands)
    except (TypeError, AttributeError) as error:
        raise ExpressionError(f"`{name}` cannot take {preview(operands[0])} with these arguments: {error}.") from None
    finally:
        _budget.reset(token)
