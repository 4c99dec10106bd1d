"""The operators of `condition`."""

import operator
from decimal import Decimal, InvalidOperation

from stockpot.errors import StockpotError
from stockpot.language.controls import Operator
from stockpot.values import Json, as_text, dig, is_number, loads

_ORDERINGS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}


def field_of(data: Json, path: str) -> Json:
    """The value at `path`, or null. Text is read as JSON first."""
    try:
        return dig(loads(data.lstrip("\ufeff")) if isinstance(data, str) else data, path)
    except (LookupError, StockpotError):
        return None


def holds(name: Operator, found: Json, value: Json) -> bool:
    match name:
        case "empty" | "not-empty":
            return _is_empty(found) == (name == "empty")
        case "==" | "!=":
            return _equal(found, value) == (name == "==")
        case "contains" if isinstance(found, list):
            return any(_equal(item, value) for item in found)
        case "contains":
            return found is not None and _folded(value) in _folded(found)
        case "starts-with":
            return found is not None and _folded(found).startswith(_folded(value))
        case "ends-with":
            return found is not None and _folded(found).endswith(_folded(value))
    left, right = _number(found), _number(value)
    return left is not None and right is not None and bool(_ORDERINGS[name](left, right))


def _is_empty(value: Json) -> bool:
    return not value.strip() if isinstance(value, str) else value is None or value in ([], {})


def _equal(found: Json, value: Json) -> bool:
    return _number(found) == _number(value) if is_number(found) else _folded(found) == _folded(value)


def _folded(value: Json) -> str:
    return as_text(value).casefold()


def _number(value: Json) -> Decimal | None:
    """Decimal, since a float would take two long ids for the same."""
    if not (is_number(value) or (isinstance(value, str) and "_" not in value)):
        return None
    try:
        number = Decimal(str(value))
    except InvalidOperation:
        return None
    return number if number.is_finite() else None
