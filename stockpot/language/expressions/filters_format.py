"""Filters that write numbers, and put values into a pattern. A width or a precision is paid for before it is used."""

import re
from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from string import Formatter
from typing import Annotated, NamedTuple

from stockpot.errors import BadValue, suggest
from stockpot.language.expressions.filter_budget import BUDGET, prepared
from stockpot.values import Json, is_number, preview

_MOST_DECIMALS = 100
_WIDTH, _PRECISION = "(?P<width>[0-9]{0,12})", r"(?:\.(?P<precision>[0-9]{1,12}))?"
_SPEC = re.compile(rf"(?s)(?:.?[<>=^])?[-+ ]?z?#?{_WIDTH}[,_]?{_PRECISION}(?P<type>[sbdoxXeEfFgG%]?)")
_PERCENT = re.compile(rf"%(?:\((?P<name>\w+)\))?[-+ #0]*{_WIDTH}{_PRECISION}(?P<type>.?)")
_ENOUGH_DIGITS = Context(prec=10_000, rounding=ROUND_HALF_UP)


class _Field(NamedTuple):
    key: int | str
    spec: str
    type: str
    size: int
    is_percent: bool


def _field(key: int | str, spec: str, found: re.Match[str]) -> _Field:
    return _Field(
        key, spec, found["type"], int(found["width"] or 0) + int(found["precision"] or 0), found.re is _PERCENT
    )


def _read_spec(spec: str) -> _Field:
    if not (found := _SPEC.fullmatch(spec)):
        raise BadValue(f"{preview(spec)} is not a format such as `,.2f`, `05d` or `.1%`.")
    return _field(0, spec, found)


def _read_percents(pattern: str) -> list[str | _Field]:
    BUDGET.get().step(len(pattern) // 16 + 10 * pattern.count("%"))
    parts: list[str | _Field] = []
    done = count = 0
    for found in _PERCENT.finditer(pattern):
        parts.append(pattern[done : found.start()])
        done = found.end()
        if found[0] == "%%":
            parts.append("%")
        elif found["type"] and found["type"] in "sdioxXeEfFgG":
            parts.append(_field(found["name"] or count, found[0].replace(f"({found['name']})", ""), found))
            count += not found["name"]
        else:
            raise BadValue(
                f"{preview(found[0])} is not a place such as `%s`, `%05d` or `%.2f`. "
                "Write `%%` for a percent sign, and use `number_format` to separate thousands."
            )
    return [*parts, pattern[done:]]


def _read_braces(pattern: str) -> list[str | _Field]:
    BUDGET.get().step(len(pattern) // 16 + 10 * (pattern.count("{") + pattern.count("}")))
    try:
        pieces = list(Formatter().parse(pattern))
    except ValueError:
        raise BadValue(f"The braces in {preview(pattern)} do not pair up. Double one that is text.") from None
    parts: list[str | _Field] = []
    count = 0
    for text, name, spec, conversion in pieces:
        parts.append(text)
        if name is not None:
            if conversion or not re.fullmatch(r"\w{0,100}", name):
                raise BadValue(f"A place in {preview(pattern)} is not like `{{}}`, `{{0}}` or `{{name:.2f}}`.")
            parts.append(_read_spec(spec or "")._replace(key=int(name) if name.isdecimal() else name or count))
            count += not name
    return parts


def _written(field: _Field, value: Json) -> str:
    budget = BUDGET.get()
    budget.allocate(field.size)
    budget.step(14 + field.size // 8)
    if field.type == "s" or not (field.type or is_number(value)):
        value = budget.text(value)
    elif not is_number(value):
        raise BadValue(f"{preview(field.spec)} needs a number, not {preview(value)}. Add `| float` or `| int`.")
    try:
        text: str = field.spec % budget.touch(value) if field.is_percent else format(budget.touch(value), field.spec)
    except (TypeError, ValueError) as error:
        raise BadValue(f"{preview(field.spec)} cannot write {preview(value)}: {error}.") from None
    budget.step(len(text) // 16)
    return text


def _filled(parts: list[str | _Field], args: Sequence[Json], kwargs: Mapping[str, Json]) -> str:
    def value_for(key: int | str) -> Json:
        if isinstance(key, int):
            if key >= len(args):
                raise BadValue(f"The pattern has a place for value {key + 1}, but is given {len(args)}.")
            return args[key]
        if key not in kwargs:
            raise BadValue(f"The pattern has a place for `{key}`, which is not given.{suggest(key, kwargs)}")
        return kwargs[key]

    budget = BUDGET.get()
    budget.step(10 + 2 * len(parts))
    return "".join(
        [budget.hold(each if isinstance(each, str) else _written(each, value_for(each.key))) for each in parts]
    )


def _format(value: str | float, /, *args: Json, **kwargs: Json) -> str:
    if is_number(value) and len(args) == 1 and isinstance(args[0], str) and not kwargs:
        if "%" in args[0][:-1]:
            return _format(args[0], value)
        return _filled([prepared(_read_spec, BUDGET.get().hold(args[0]))], [value], {})
    if not isinstance(value, str):
        raise TypeError("write `'%.2f' | format(number)` or `number | format(',.2f')`")
    parts = prepared(_read_percents, value)
    keys = [each.key for each in parts if isinstance(each, _Field)]
    if keys and len(args) == 1 and isinstance(args[0], dict) and all(isinstance(key, str) for key in keys):
        return _filled(parts, (), kwargs or args[0])
    if len(args) > (places := sum(isinstance(key, int) for key in keys)):
        hint = "For `{}`, use `fill`." if "{" in value else "If it is a number, add `| float` before."
        raise BadValue(
            f"{preview(value)} has {places} places for {len(args)} values."
            if places
            else f"{preview(value)} has no place such as `%s`. {hint}"
        )
    return _filled(parts, args, kwargs)


def _fill(pattern: Annotated[str, _read_braces], /, *args: Json, **kwargs: Json) -> str:
    if not isinstance(pattern, str):
        raise TypeError("it needs text")
    return _filled(prepared(_read_braces, pattern), args, kwargs)


def _check_decimals(decimals: int) -> None:
    if type(decimals) is not int or not 0 <= decimals <= _MOST_DECIMALS:
        raise BadValue(f"`decimals` is from 0 to {_MOST_DECIMALS}, not {preview(decimals)}.")


def _number_format(
    value: float, decimals: Annotated[int, _check_decimals] = 0, point: str = ".", thousands: str = ","
) -> str:
    if not is_number(value):
        raise BadValue(f"{preview(value)} is not a number. Add `| float` or `| int` before.")
    _check_decimals(decimals)
    budget = BUDGET.get()
    # Rounded as it is written, since the float nearest to 2.675 is a little less.
    rounded = Decimal(repr(budget.touch(value))).quantize(Decimal(f"1e-{decimals}"), context=_ENOUGH_DIGITS)
    whole, _, fraction = f"{rounded:z,f}".partition(".")
    budget.step(20 + (len(whole) + decimals) // 8)
    budget.allocate(len(whole) + decimals + whole.count(",") * len(thousands) + len(point))
    return whole.replace(",", thousands) + (fraction and point + fraction)


def check_format(pattern: str, count: int) -> None:
    """For a written-out pattern: whether it can be read, and has a place for each value."""
    if not any(isinstance(each, _Field) and isinstance(each.key, str) for each in _read_percents(pattern)):
        _format(pattern, *[0] * count)


FILTERS: dict[str, Callable[..., Json]] = {"fill": _fill, "format": _format, "number_format": _number_format}
