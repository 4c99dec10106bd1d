"""The filters and tests that expressions may use. Jinja's own and ours alike pay for their operands here."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from jinja2 import Environment
from jinja2.filters import FILTERS
from jinja2.tests import TESTS

from stockpot.errors import BadValue, ExpressionError
from stockpot.language.expressions import (
    filters_collections,
    filters_dates,
    filters_encoding,
    filters_regex,
    filters_scalars,
)
from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.filters_encoding import percent_encode
from stockpot.language.expressions.missing import Missing, look_up, present
from stockpot.values import Json, is_number, preview

__all__ = ["JINJA", "apply", "percent_encode"]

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
    budget = BUDGET.get()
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
        budget = BUDGET.get()
        return [budget.hold(present(_as_json(item))) for item in result]
    if isinstance(result, tuple):
        return list(result)
    if isinstance(result, list) and result and isinstance(result[0], tuple):
        return [list(item) for item in result]
    return str(result) if isinstance(result, str) else result


JINJA = _Environment(keep_trailing_newline=True)
JINJA.filters = {
    **{name: FILTERS[name] for name in _JINJA_FILTERS.split()},
    **filters_collections.FILTERS,
    **filters_dates.FILTERS,
    **filters_encoding.FILTERS,
    **filters_regex.FILTERS,
    **filters_scalars.FILTERS,
}
JINJA.tests = {name: TESTS[name] for name in _JINJA_TESTS.split()} | {
    "matching": filters_regex.matching,
    "number": is_number,
    "sequence": lambda value: isinstance(value, list),
}
_CONTEXT = JINJA.from_string("").new_context()


def apply(budget: Budget, call: Callable[..., Json], name: str, *operands: Json) -> Json:
    """Run `JINJA.call_filter` or `JINJA.call_test` at the expense of `budget`."""
    token = BUDGET.set(budget)
    try:
        return call(name, *operands)
    except (TypeError, AttributeError) as error:
        raise ExpressionError(f"`{name}` cannot take {preview(operands[0])} with these arguments: {error}.") from None
    except BadValue as error:
        raise ExpressionError(f"`{name}` failed: {error.message}") from None
    finally:
        BUDGET.reset(token)
