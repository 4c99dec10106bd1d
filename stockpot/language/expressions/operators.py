"""Arithmetic and comparison, paid for before they can build something huge."""

import operator
from collections.abc import Callable

from stockpot.errors import ExpressionError, LimitExceeded
from stockpot.language.expressions.budget import Budget
from stockpot.values import Json, is_number, preview, size_of

_INTEGER_BITS = 8_192

_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": operator.pow,
}
_COMPARISONS: dict[str, Callable[[Json, Json], Json]] = {
    "eq": operator.eq,
    "ne": operator.ne,
    "gt": operator.gt,
    "gteq": operator.ge,
    "lt": operator.lt,
    "lteq": operator.le,
    "in": lambda left, right: left in right,
    "notin": lambda left, right: left not in right,
}


def calculate(budget: Budget, sign: str, left: Json, right: Json) -> Json:
    if is_number(left) and is_number(right):
        return _calculate_numbers(sign, left, right)
    if sign == "+" and type(left) is type(right) and isinstance(left, str | list):
        return budget.hold(left) + budget.hold(right)
    if sign == "*":
        for repeated, times in ((left, right), (right, left)):
            if isinstance(repeated, str | list) and type(times) is int:
                budget.allocate(size_of(repeated) * times)
                return repeated * times
    raise ExpressionError(
        f"{preview(left)} {sign} {preview(right)} cannot be calculated. "
        "Use `| int` or `| float` to read a number, or `~` to join text."
    )


def _calculate_numbers(sign: str, left: Json, right: Json) -> Json:
    too_big = LimitExceeded(f"The result of `{sign}` is larger than the limit of {_INTEGER_BITS:,} bits.")
    if sign == "**" and isinstance(left, int) and (abs(left).bit_length() - 1) * right > _INTEGER_BITS:
        raise too_big
    result = _ARITHMETIC[sign](left, right)
    if isinstance(result, complex):
        raise ExpressionError(f"{left} {sign} {right} is not a real number.")
    if isinstance(result, int) and result.bit_length() > _INTEGER_BITS:
        raise too_big
    return result


def compare(budget: Budget, name: str, left: Json, right: Json) -> bool:
    if isinstance(right, list | str) or (isinstance(right, dict) and name not in ("in", "notin")):
        budget.hold(right)
    try:
        return bool(_COMPARISONS[name](left, right))
    except TypeError:
        raise ExpressionError(
            f"{preview(left)} cannot be compared with {preview(right)}. Use `| int`, `| float` or `| string` on one."
        ) from None
