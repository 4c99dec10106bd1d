"""Filters that group and reshape lists and objects. Order is always that of the input."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Annotated, TypeAlias

from stockpot.errors import ExpressionError
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.missing import Missing, look_up, no_item, present
from stockpot.values import Json, preview

Attribute: TypeAlias = str | int | None
Items: TypeAlias = list[Json] | dict[str, Json] | str

_INDEX = re.compile("0|-?[1-9][0-9]{0,18}")
WHAT_SLICE_DOES = "`slice` deals a list into a number of columns. For a part of a list or a text, write `value[0:10]`."


def listed(items: Items) -> list[Json]:
    BUDGET.get().step(1 + len(items) // 8)
    return list(items)


def values_at(items: Items, attribute: Attribute) -> list[Json]:
    """What each item has at a dotted path, which may be `Missing`."""
    values, budget = listed(items), BUDGET.get()
    for part in () if attribute is None else budget.text(attribute).split("."):
        budget.step(4 + len(values) * (1 + len(part) // 1_000))
        values = list(_parts(values, part))
    return values


def _parts(items: list[Json], part: str) -> Iterator[Json]:
    key = int(part) if _INDEX.fullmatch(part) else part
    budget, first_missing = BUDGET.get(), None
    for item in items:
        if type(item) is dict and part in item:
            yield item[part]
            continue
        budget.step(5)
        found = look_up(item, key, lambda: "item")
        if type(found) is Missing:  # only one reason is ever shown, and thousands would keep the collector busy
            found = first_missing = found if first_missing is None else first_missing
        yield found


def _list(value: Json) -> list[Json]:
    if not isinstance(value, list):
        raise TypeError("it needs a list")
    BUDGET.get().step(1 + len(value) // 4)
    return value


def _object(value: Json) -> dict[str, Json]:
    if not isinstance(value, dict):
        raise TypeError("it needs an object")
    BUDGET.get().step(5 + len(value) // 4)
    return value


def _texts(values: list[Json]) -> list[str]:
    budget = BUDGET.get()
    budget.step(3 + 2 * len(values))
    return [budget.text(present(value)) for value in values]


def _join(items: Items, d: str = "", attribute: Attribute = None) -> str:
    parts = _texts(values_at(items, attribute))
    BUDGET.get().allocate(len(d) * len(parts))
    return d.join(parts)


def _sum(items: Items, attribute: Attribute = None) -> Json:
    values, budget, total = values_at(items, attribute), BUDGET.get(), 0
    budget.step(len(values))
    for value in values:
        total = budget.touch(total + present(value))
    return total


def _check_size(size: int) -> None:
    if size < 1:
        raise ExpressionError(f"`batch` needs a size of at least 1, not {size}.")


def _batch(items: list[Json] | str, size: Annotated[int, _check_size]) -> list[Json]:
    _check_size(size)
    BUDGET.get().copy(items)
    BUDGET.get().step(3 + 6 * len(items) // size)
    return [items[start : start + size] for start in range(0, len(items), size)]


def _check_slices(slices: int) -> None:
    if type(slices) is not int or slices < 1:
        raise ExpressionError(f"{WHAT_SLICE_DOES} It cannot make {preview(slices)} columns.")


def _slice(items: list[Json], slices: Annotated[int, _check_slices], fill_with: Json = None) -> list[Json]:
    _check_slices(slices)
    if not isinstance(items, list):
        raise ExpressionError(f"{WHAT_SLICE_DOES} It cannot take {preview(items)}.")
    budget, (size, longer) = BUDGET.get(), divmod(len(items), slices)
    budget.copy(items)
    budget.step(5 + 8 * slices)
    starts = (column * size + min(column, longer) for column in range(slices + 1))
    columns = [items[start:end] for start, end in pairwise(starts)]
    for column in columns[longer:] if longer and fill_with is not None else ():
        column.append(budget.hold(fill_with))
    return columns


def _group_by(items: list[Json], attribute: Attribute = None, default: Json = None) -> dict[str, list[Json]]:
    groups: dict[str, list[Json]] = {}
    keys = values_at(_list(items), attribute)
    if default is not None:
        keys = [default if type(key) is Missing else key for key in keys]
    BUDGET.get().step(5 + 4 * len(keys))
    for item, name in zip(items, _texts(keys), strict=True):
        groups.setdefault(name, []).append(item)
    return groups


def _count_by(items: list[Json], attribute: Attribute = None, default: Json = None) -> dict[str, int]:
    return {key: len(group) for key, group in _group_by(items, attribute, default).items()}


def _index_by(items: list[Json], attribute: Attribute) -> dict[str, Json]:
    groups = _group_by(items, attribute)
    BUDGET.get().step(4 * len(groups))
    for key, group in groups.items():
        if len(group) > 1:
            raise ExpressionError(f"{len(group)} items have {preview(key)} as `{attribute}`. Use `group_by` for that.")
    return {key: item for key, (item,) in groups.items()}


def _flatten(items: list[Json]) -> list[Json]:
    BUDGET.get().step(len(_list(items)))
    return [inner for item in items for inner in (_list(item) if isinstance(item, list) else [item])]


def _zip(items: list[Json], /, *others: list[Json]) -> list[list[Json]]:
    lengths = [len(_list(each)) for each in (items, *others)]
    if len(set(lengths)) > 1:
        raise ExpressionError(f"`zip` needs lists of one length, not {preview(lengths)}.")
    BUDGET.get().step(5 + 6 * len(items))
    return [list(each) for each in zip(items, *others, strict=True)]


def _from_items(pairs: list[Json]) -> dict[str, Json]:
    budget = BUDGET.get()
    budget.step(4 * len(_list(pairs)))
    return {budget.text(key): value for key, value in map(_list, pairs)}


def _items(mapping: dict[str, Json]) -> list[Json]:
    BUDGET.get().step(6 * len(_object(mapping)))
    return [[key, value] for key, value in mapping.items()]


def _merge(mapping: dict[str, Json], /, *others: dict[str, Json]) -> dict[str, Json]:
    merged = dict(_object(mapping))
    for other in others:
        merged.update(_object(other))
    return merged


def _pick(mapping: Json, *keys: Json) -> dict[str, Json]:
    names = _texts(list(keys))
    BUDGET.get().step(3 + 2 * len(keys))
    picked = {name: present(look_up(mapping, key, lambda: "object")) for name, key in zip(names, keys, strict=True)}
    if not isinstance(mapping, dict):  # an item of a list has two indexes, and so can be picked twice
        BUDGET.get().hold(picked)
    return picked


def _omit(mapping: dict[str, Json], *keys: Json) -> dict[str, Json]:
    rest = dict(_object(mapping))
    for key in _texts(list(keys)):
        rest.pop(key, None)
    return rest


def _reverse(value: Items) -> Json:
    BUDGET.get().copy(value)
    return (listed(value) if isinstance(value, dict) else value)[::-1]


def _length(value: Items) -> int:
    return len(value)


def _first(value: Items) -> Json:
    return next(iter(value)) if len(value) else no_item()


def _last(value: Items) -> Json:
    return next(reversed(value)) if len(value) else no_item()


def _as_list(value: Items) -> list[Json]:
    if isinstance(value, str):
        BUDGET.get().step(len(value) // 4)
    return value if isinstance(value, list) else listed(value)


FILTERS: dict[str, Callable[..., Json]] = {
    "batch": _batch,
    "count": _length,
    "count_by": _count_by,
    "first": _first,
    "flatten": _flatten,
    "from_items": _from_items,
    "group_by": _group_by,
    "index_by": _index_by,
    "items": _items,
    "join": _join,
    "keys": lambda mapping: list(_object(mapping)),
    "last": _last,
    "length": _length,
    "list": _as_list,
    "merge": _merge,
    "omit": _omit,
    "pick": _pick,
    "reverse": _reverse,
    "slice": _slice,
    "sum": _sum,
    "values": lambda mapping: list(_object(mapping).values()),
    "zip": _zip,
}
