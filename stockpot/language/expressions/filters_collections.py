"""Filters that group and reshape lists and objects. Order is always that of the input."""

from collections.abc import Callable

from stockpot.errors import ExpressionError
from stockpot.language.expressions.filter_budget import BUDGET
from stockpot.language.expressions.missing import Missing, look_up, present
from stockpot.values import Json, as_text, preview


def _values_at(items: Json, attribute: str | int | None) -> list[Json]:
    """What each item has at a dotted path, which may be `Missing`."""
    values = list(items)
    for part in () if attribute is None else str(attribute).split("."):
        BUDGET.get().step(1 + len(values) // 4)
        key = int(part) if part.isdecimal() and str(int(part)) == part else part
        values = [look_up(value, key, lambda: "item") for value in values]
    return values


def _list(value: Json) -> list[Json]:
    if not isinstance(value, list):
        raise TypeError("it needs a list")
    BUDGET.get().step(len(value) // 4)
    return value


def _join(items: Json, d: str = "", attribute: str | int | None = None) -> str:
    parts = [as_text(present(value)) for value in _values_at(items, attribute)]
    BUDGET.get().allocate(len(d) * len(parts))
    return d.join(parts)


def _sum(items: Json, attribute: str | int | None = None) -> Json:
    return sum(map(present, _values_at(items, attribute)))


def _batch(items: Json, size: int) -> list[Json]:
    if size < 1:
        raise ExpressionError(f"`batch` needs a size of at least 1, not {size}.")
    return [items[start : start + size] for start in range(0, len(items), size)]


def _group_by(items: Json, attribute: str | int | None = None, default: str | None = None) -> dict[str, list[Json]]:
    groups: dict[str, list[Json]] = {}
    fallback = None if default is None else as_text(default)
    for item, key in zip(items, _values_at(_list(items), attribute), strict=True):
        name = fallback if fallback is not None and isinstance(key, Missing) else as_text(present(key))
        groups.setdefault(name, []).append(item)
    return groups


def _count_by(items: Json, attribute: str | int | None = None, default: str | None = None) -> dict[str, int]:
    return {key: len(group) for key, group in _group_by(items, attribute, default).items()}


def _index_by(items: Json, attribute: str | int) -> dict[str, Json]:
    groups = _group_by(items, attribute)
    for key, group in groups.items():
        if len(group) > 1:
            raise ExpressionError(f"{len(group)} items have {preview(key)} as `{attribute}`. Use `group_by` for that.")
    return {key: item for key, (item,) in groups.items()}


def _flatten(items: Json) -> list[Json]:
    return [inner for item in _list(items) for inner in (_list(item) if isinstance(item, list) else [item])]


def _zip(*lists: Json) -> list[list[Json]]:
    lengths = [len(_list(each)) for each in lists]
    if len(set(lengths)) > 1:
        raise ExpressionError(f"`zip` needs lists of one length, not {preview(lengths)}.")
    return [list(items) for items in zip(*lists, strict=True)]


def _from_items(pairs: Json) -> dict[str, Json]:
    return {as_text(key): value for key, value in map(_list, _list(pairs))}


def _merge(*objects: Json) -> dict[str, Json]:
    return {key: value for each in objects for key, value in each.items()}


def _pick(mapping: Json, *keys: Json) -> dict[str, Json]:
    return {as_text(key): present(look_up(mapping, key, lambda: "object")) for key in keys}


def _omit(mapping: Json, *keys: Json) -> dict[str, Json]:
    unwanted = set(map(as_text, keys))
    return {key: value for key, value in mapping.items() if key not in unwanted}


FILTERS: dict[str, Callable[..., Json]] = {
    "batch": _batch,
    "count_by": _count_by,
    "flatten": _flatten,
    "from_items": _from_items,
    "group_by": _group_by,
    "index_by": _index_by,
    "join": _join,
    "keys": lambda mapping: list(mapping.keys()),
    "merge": _merge,
    "omit": _omit,
    "pick": _pick,
    "sum": _sum,
    "values": lambda mapping: list(mapping.values()),
    "zip": _zip,
}
