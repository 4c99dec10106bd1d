"""The filters and tests that expressions may use, and the filters that apply another to each item.

Each pays for its own work from `BUDGET`. Its annotations say which arguments it takes: see `arguments.py`.
"""

from collections.abc import Callable, Mapping, Sequence

from stockpot.errors import BadValue, ExpressionError, suggest
from stockpot.language.expressions import (
    filters_collections,
    filters_dates,
    filters_encoding,
    filters_format,
    filters_order,
    filters_regex,
    filters_scalars,
    operators,
)
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.filters_collections import Attribute, listed, values_at
from stockpot.language.expressions.membership import Members
from stockpot.language.expressions.missing import Missing, present
from stockpot.language.expressions.no_files import file_as_text
from stockpot.values import Json, is_file, is_number, preview

FORGIVING = {"default", "d", "defined", "undefined"}
"""They take a value that is missing."""
COMBINING = {"merge", "zip"}
"""Their result holds all of their operands."""
REFUSALS = (TypeError, AttributeError, BadValue)

_GIVE_ARGUMENTS = {*COMBINING, "default", "d", "int", "float"}
_ON_TEXT = {*filters_encoding.FILTERS, *filters_regex.FILTERS, "endswith", "matching", "split", "startswith"}
_STEPS_OF_A_CALL = 3


def refusal(name: str, value: Json, error: Exception) -> ExpressionError:
    if isinstance(error, BadValue):
        return ExpressionError(f"`{name}` failed: {error.message}")
    if is_file(value) and name in _ON_TEXT:
        return file_as_text(value)
    return ExpressionError(f"`{name}` cannot take {preview(value)} with these arguments: {error}.")


def named(kind: str, name: Json) -> Callable[..., Json]:
    """The `filter` or `test` of that name."""
    known = FILTERS if kind == "filter" else TESTS
    if not isinstance(name, str) or name not in known:
        word = name[:100] if isinstance(name, str) else preview(name)
        raise ExpressionError(f"There is no {kind} `{word}`.{suggest(word, known)}")
    return known[name]


def _applied(kind: str, values: list[Json], args: Sequence[Json], kwargs: Mapping[str, Json]) -> list[Json]:
    (name, *given), budget = args, BUDGET.get()
    function = named(kind, name)
    budget.step(5 + len(values) * (_STEPS_OF_A_CALL + len(given) + len(kwargs)))
    if name == "in":
        given, kwargs = [*map(Members.of, given)], {key: Members.of(each) for key, each in kwargs.items()}
    elif kind == "filter" and name in _GIVE_ARGUMENTS:
        budget.allocate(len(values) * len(budget.json([*given, *kwargs.values()])))
    return [function(value, *given, **kwargs) for value in (values if name in FORGIVING else map(present, values))]


def _map(value: Json, /, *args: Json, **kwargs: Json) -> list[Json]:
    if not value:
        return []
    return list(map(present, _applied("filter", listed(value), args, kwargs) if args else map_fields(value, **kwargs)))


def map_fields(value: Json, *, attribute: Attribute, default: Json = None) -> list[Json]:
    """`map` without the name of a filter."""
    fields, budget = values_at(value, attribute), BUDGET.get()
    budget.step(len(fields) // 2)
    return fields if default is None else [budget.hold(default) if type(each) is Missing else each for each in fields]


def _choose(wanted: bool, value: Json, attribute: Attribute, args: Sequence[Json], kwargs: Json) -> list[Json]:
    if not value:
        return []
    verdicts = values_at(value, attribute)
    if args:
        verdicts = _applied("test", verdicts, args, kwargs)
    BUDGET.get().step(3 + len(verdicts) // 2)
    return [item for item, verdict in zip(value, verdicts, strict=True) if bool(verdict) is wanted]


def _select(value: Json, *args: Json, **kwargs: Json) -> list[Json]:
    return _choose(True, value, None, args, kwargs)


def _reject(value: Json, *args: Json, **kwargs: Json) -> list[Json]:
    return _choose(False, value, None, args, kwargs)


def _select_by(value: Json, attribute: Attribute, /, *args: Json, **kwargs: Json) -> list[Json]:
    return _choose(True, value, attribute, args, kwargs)


def _reject_by(value: Json, attribute: Attribute, /, *args: Json, **kwargs: Json) -> list[Json]:
    return _choose(False, value, attribute, args, kwargs)


def _comparing(name: str) -> Callable[[Json, Json], bool]:
    def test(value: Json, other: Json, /) -> bool:
        return operators.compare(BUDGET.get(), name, value, other)

    return test


def _is_in(value: Json, seq: list[Json] | dict[str, Json] | str) -> bool:
    return operators.compare(BUDGET.get(), "in", value, seq)


def _leaves(remainder: int, value: float, divisor: float) -> bool:
    if isinstance(value, str):  # `%` would format it
        raise TypeError("it needs a number")
    touch = BUDGET.get().touch
    return bool(touch(value) % touch(divisor) == remainder)


def _is_divisible(value: float, num: float) -> bool:
    return _leaves(0, value, num)


FILTERS: dict[str, Callable[..., Json]] = {
    **filters_collections.FILTERS,
    **filters_dates.FILTERS,
    **filters_encoding.FILTERS,
    **filters_format.FILTERS,
    **filters_order.FILTERS,
    **filters_regex.FILTERS,
    **filters_scalars.FILTERS,
    "map": _map,
    "reject": _reject,
    "rejectattr": _reject_by,
    "select": _select,
    "selectattr": _select_by,
}
_SPELLINGS = {
    "eq": "eq equalto ==",
    "ne": "ne !=",
    "gt": "gt greaterthan >",
    "gteq": "ge >=",
    "lt": "lt lessthan <",
    "lteq": "le <=",
}
TESTS: dict[str, Callable[..., bool]] = {
    **{spelling: _comparing(name) for name, spellings in _SPELLINGS.items() for spelling in spellings.split()},
    "boolean": lambda value: isinstance(value, bool),
    "defined": lambda value: type(value) is not Missing,
    "divisibleby": _is_divisible,
    "endswith": filters_scalars.FILTERS["endswith"],
    "even": lambda value: _leaves(0, value, 2),
    "false": lambda value: value is False,
    "float": lambda value: isinstance(value, float),
    "in": _is_in,
    "integer": lambda value: type(value) is int,
    "mapping": lambda value: isinstance(value, dict),
    "matching": filters_regex.matching,
    "none": lambda value: value is None,
    "number": is_number,
    "odd": lambda value: _leaves(1, value, 2),
    "sequence": lambda value: isinstance(value, list),
    "startswith": filters_scalars.FILTERS["startswith"],
    "string": lambda value: isinstance(value, str),
    "true": lambda value: value is True,
    "undefined": lambda value: type(value) is Missing,
}
