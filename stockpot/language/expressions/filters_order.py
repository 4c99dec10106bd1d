"""Filters that compare the items of a list with each other. As in Jinja, they ignore case unless told not to."""

from collections.abc import Callable
from typing import Literal

from stockpot.errors import ExpressionError
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.filters_collections import Attribute, Items, listed, values_at
from stockpot.language.expressions.membership import key_of
from stockpot.language.expressions.missing import no_item
from stockpot.language.expressions.operators import pay_to_order
from stockpot.values import Json, preview

_PLAIN = ({str}, {int}, {float}, {int, float})


def _keys(items: Items, attribute: Attribute, case_sensitive: bool) -> list[Json]:
    keys, budget = values_at(items, attribute), BUDGET.get()
    budget.step(8 + len(keys))
    budget.allocate(sum(len(key) for key in keys if type(key) is str))
    return keys if case_sensitive else [key.lower() if type(key) is str else key for key in keys]


def _sorted(items: list[Json], columns: list[list[Json]], reverse: bool) -> list[Json]:
    budget, rounds = BUDGET.get(), len(items).bit_length()
    is_plain = [set(map(type, keys)) in _PLAIN for keys in columns]
    for keys, plain in zip(columns, is_plain, strict=True):
        budget.step(8 + len(keys) * rounds // 3)
        if not plain:
            pay_to_order(budget, keys, rounds)
    # In a tuple, keys that have no order, such as two nulls, can still be equal.
    keys = columns[0] if is_plain == [True] else list(zip(*columns, strict=True))
    return [items[index] for index in sorted(range(len(items)), key=keys.__getitem__, reverse=reverse)]


def _sort(value: Items, reverse: bool = False, case_sensitive: bool = False, attribute: Attribute = None) -> list[Json]:
    attributes = attribute.split(",") if isinstance(attribute, str) else [attribute]
    return _sorted(listed(value), [_keys(value, each, case_sensitive) for each in attributes], reverse)


def _sort_items(
    value: dict[str, Json], case_sensitive: bool = False, by: Literal["key", "value"] = "key", reverse: bool = False
) -> list[Json]:
    if by not in ("key", "value"):
        raise ExpressionError(f"`dictsort` sorts by `key` or `value`, not by {preview(by)}.")
    BUDGET.get().step(6 * len(value))
    keys = _keys(value if by == "key" else list(value.values()), None, case_sensitive)
    return _sorted([[key, item] for key, item in value.items()], [keys], reverse)


def _unique(value: Items, case_sensitive: bool = False, attribute: Attribute = None) -> list[Json]:
    budget = BUDGET.get()
    firsts: dict[object, Json] = {}
    for item, key in zip(value, _keys(value, attribute, case_sensitive), strict=True):
        firsts.setdefault(key_of(budget, key), item)
    return list(firsts.values())


def _extreme(choose: Callable[..., int]) -> Callable[..., Json]:
    def find(value: Items, case_sensitive: bool = False, attribute: Attribute = None) -> Json:
        keys = _keys(value, attribute, case_sensitive)
        if set(map(type, keys)) not in _PLAIN:
            pay_to_order(BUDGET.get(), keys, 1)
        return listed(value)[choose(range(len(keys)), key=keys.__getitem__)] if keys else no_item()

    return find


FILTERS: dict[str, Callable[..., Json]] = {
    "dictsort": _sort_items,
    "max": _extreme(max),
    "min": _extreme(min),
    "sort": _sort,
    "unique": _unique,
}
