"""Looking for values among many others, without reading them all each time."""

from collections.abc import Hashable

from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.missing import present
from stockpot.values import Json

_SHORT = 16


class Members:
    """The right side of `in`. A long list is indexed when it is asked for the second time."""

    __slots__ = ("_asked", "_keys", "items")

    def __init__(self, items: Json) -> None:
        self.items = items
        self._asked = False
        self._keys: dict[bool, set[Hashable]] = {}

    @classmethod
    def of(cls, items: Json) -> "Members":
        return items if type(items) is cls else cls(items)

    def has(self, budget: Budget, value: Json) -> bool:
        items, is_nested = self.items, isinstance(value, list | dict)
        if not isinstance(items, list):
            budget.touch(value)
            budget.step(len(items) // 32 if isinstance(items, str) else 0)
        elif self._asked and len(items) > _SHORT:
            if is_nested not in self._keys:
                budget.step(len(items))
                alike = (each for each in items if isinstance(each, list | dict) == is_nested)
                self._keys[is_nested] = {key_of(budget, each) for each in alike}
            return key_of(budget, value) in self._keys[is_nested]
        elif is_nested or (isinstance(value, str) and len(value) > 1_000):
            budget.hold(items)
        else:
            budget.step(len(items) // 8)
        self._asked = True
        return value in items


def key_of(budget: Budget, value: Json) -> Hashable:
    """Equal for equal values. Numbers become bytes, as a list of numbers can be made to share one hash."""
    budget.step(2)
    if isinstance(value, str):
        key: Hashable = budget.touch(value)
        return key
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return b"%x" % budget.touch(int(value))
    if isinstance(value, float):
        return value.hex().encode()
    budget.step(3)
    if isinstance(value, list):
        return tuple([key_of(budget, each) for each in value])
    if isinstance(value, dict):
        return frozenset([(key_of(budget, name), key_of(budget, each)) for name, each in value.items()])
    return present(value) is None
