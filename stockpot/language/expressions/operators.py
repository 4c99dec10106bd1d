"""Arithmetic and comparison, paid for before they can build something huge."""

import operator
from collections.abc import Callable
from itertools import chain

from stockpot.errors import ExpressionError, LimitExceeded
from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.membership import Members
from stockpot.values import Json, preview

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
}
_NUMBERS = (int, float)


def calculate(budget: Budget, sign: str, left: Json, right: Json) -> Json:
    """The parts of the lists that `+` joins are the caller's to pay for."""
    if type(left) in _NUMBERS and type(right) in _NUMBERS:
        return budget.touch(_calculate_numbers(sign, budget.touch(left), budget.touch(right)))
    if sign == "+" and any(isinstance(left, kind) and isinstance(right, kind) for kind in (str, list)):
        budget.copy(left)
        budget.copy(right)
        return left + right
    if sign == "*":
        for repeated, times in ((left, right), (right, left)):
            if isinstance(repeated, str | list) and type(times) is int:
                written = budget.text(repeated) if isinstance(repeated, str) else budget.json(repeated)
                budget.allocate(len(written) * max(times - 1, 0))
                return repeated * times
    raise ExpressionError(
        f"{preview(left)} {sign} {preview(right)} cannot be calculated. "
        "Use `| int` or `| float` to read a number, or `~` to join text."
    )


def _calculate_numbers(sign: str, left: Json, right: Json) -> Json:
    if sign == "**" and isinstance(left, int) and (abs(left).bit_length() - 1) * right > _INTEGER_BITS:
        raise _too_big(sign)
    result = _ARITHMETIC[sign](left, right)
    if isinstance(result, complex):
        raise ExpressionError(f"{left} {sign} {right} is not a real number.")
    if isinstance(result, int) and result.bit_length() > _INTEGER_BITS:
        raise _too_big(sign)
    return result


def _too_big(sign: str) -> LimitExceeded:
    return LimitExceeded(f"The result of `{sign}` is larger than the limit of {_INTEGER_BITS:,} bits.")


def compare(budget: Budget, name: str, left: Json, right: Json) -> bool:
    try:
        if name in ("in", "notin"):
            return Members.of(right).has(budget, left) == (name == "in")
        if not isinstance(right, list | dict):
            budget.touch(right)
        elif isinstance(left, list | dict):
            if name not in ("eq", "ne"):
                pay_to_order(budget, [right], 1)
            elif len(left) == len(right):
                budget.hold(right)
        return bool(_COMPARISONS[name](left, right))
    except TypeError:
        shown = right.items if isinstance(right, Members) else right
        raise ExpressionError(
            f"{preview(left)} cannot be compared with {preview(shown)}. Use `| int`, `| float` or `| string` on one."
        ) from None


def pay_to_order(budget: Budget, values: list[Json], times: int) -> None:
    """To order two lists, Python reads a part once more for each list around it."""
    depth = 1
    while values:
        budget.step(2 + len(values) + len(values) * depth * times // 8)
        budget.allocate(sum(len(each) for each in values if type(each) is str))
        inner = (each.values() if type(each) is dict else each for each in values if type(each) in (list, dict))
        values, depth = list(chain.from_iterable(inner)), depth + 1
