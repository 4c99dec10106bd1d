"""Which `run` starts a run's end is for, and what keeps them from looping."""

from dataclasses import dataclass, replace
from typing import Self

from stockpot.language.starts import Start
from stockpot.values import dumps, read_as

MOST_CATCH_ALLS = 2
"""In one chain. Two, so that a broken pager can be reported; any number, and n that all fail would start n! runs."""

# In a lineage, what stands before the first colon is a recipe's name.
_MARK = ":ends:"


@dataclass(frozen=True)
class Chain:
    """What has led to a run or to its end. It heads a lineage, so children, retries and copies have it."""

    recipes: tuple[str, ...] = ()
    catch_alls: int = 0
    """How many of its starts named no recipe."""

    @classmethod
    def of(cls, lineage: list[str]) -> Self:
        has_one = lineage and lineage[0].startswith(_MARK)
        return read_as(cls, lineage[0].removeprefix(_MARK)) if has_one else cls()

    def through(self, *recipes: str) -> Self:
        return replace(self, recipes=tuple(dict.fromkeys((*self.recipes, *recipes))))

    def lineage_for(self, start: Start) -> list[str]:
        is_catch_all = not (start.run and start.run.recipe)
        return [_MARK + dumps(replace(self, catch_alls=self.catch_alls + is_catch_all))]


@dataclass(frozen=True)
class End:
    status: str
    name: str | None
    """By which a start can ask for it. An inline run has none if a stored recipe has the same."""
    chain: Chain

    def starts_of(self, watcher: str, starts: list[Start]) -> list[Start]:
        return [] if watcher in self.chain.recipes else [start for start in starts if self._is_for(start)]

    def _is_for(self, start: Start) -> bool:
        if start.run is None or (start.run.status and self.status not in start.run.status):
            return False
        return self.name in start.run.recipe if start.run.recipe else self.chain.catch_alls < MOST_CATCH_ALLS
