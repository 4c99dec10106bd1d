"""The undos that a run owes, and the order in which they run."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from operator import attrgetter

from stockpot.engine.state import Debt, RunState
from stockpot.engine.step import NodeRecord
from stockpot.language import paths
from stockpot.language.plan import Plan
from stockpot.values import as_read

_PATH = attrgetter("path")
_ITSELF = 10**9  # as an index: a node's own undo comes before those in its body


def add(state: RunState, debt: Debt) -> None:
    insort(state.debts, debt, key=_PATH)


def take(state: RunState, prefixes: Iterable[str]) -> list[Debt]:
    taken: list[Debt] = []
    for prefix in prefixes if state.debts else ():
        under = slice(bisect_left(state.debts, prefix, key=_PATH), bisect_left(state.debts, f"{prefix}~", key=_PATH))
        taken += state.debts[under]
        del state.debts[under]
    return taken


def recorded(plan: Plan, records: Mapping[str, NodeRecord]) -> Iterator[tuple[NodeRecord, NodeRecord | None]]:
    """Each completed node that has an `undo`, with the record of that."""

    @cache
    def has_undo(place: str) -> bool:
        trail = plan.trail(place)
        return len(trail) > place.count(".") and trail[-1].undo is not None

    for path, record in records.items() if plan.cleans_up else ():
        if record.status == "completed" and has_undo(paths.without_indexes(path)):
            yield record, records.get(paths.undo_of(path))


def of_record(record: NodeRecord) -> Debt:
    return Debt(record.path, record.key, as_read(record.output), as_read(record.undo_names) or {})


def owed(plan: Plan, records: Mapping[str, NodeRecord]) -> list[Debt]:
    unpaid = (record for record, undo in recorded(plan, records) if undo is None or undo.status == "pending")
    return sorted(map(of_record, unpaid), key=_PATH)


@dataclass(frozen=True)
class Place:
    """Where an undo is written."""

    recipe: str
    address: list[str]
    depth: int
    ranks: list[tuple[int, int] | None]
    """Of each node that its path names. It is None for a `finally`, and where the path goes on into an undo."""


def place_of(plan: Plan, path: str) -> Place:
    recipe, address, depth, graph = plan.main, list[str](), 0, plan.program.graph
    ranks: list[tuple[int, int] | None] = []
    *outer, own = trail = plan.trail(path)
    for node, inner in zip(outer, trail[1:], strict=True):
        ranks.append(None if node.is_undone_by(inner) else graph.ranks.get(node.id))
        if node.undo and node.is_undone_by(inner):
            address, graph = [*address, paths.undo_of(node.id)], node.undo
        elif node.use == "include":
            recipe, address, depth = node.settings["recipe"], [], depth + 1
            graph = plan.programs[recipe].graph
        else:
            address, graph = [*address, node.id], graph.inner(node.id)
    return Place(recipe, [*address, paths.undo_of(own.id)], depth, [*ranks, graph.ranks[own.id]])


def in_order(plan: Plan, debts: list[Debt], host: str) -> list[Debt]:
    """The one to undo first comes last. What an undo or a `finally` within `host` has done is left standing."""
    ranks_of = cache(lambda place: place_of(plan, place).ranks[host.count(".") :])

    def order(debt: Debt) -> list[tuple[object, int]]:
        steps = debt.path.split(".")[host.count(".") :]
        indexes = [paths.owner_of(f"{step}.")[1] or 0 for step in steps[:-1]]
        return list(zip(ranks_of(paths.without_indexes(debt.path)), [*indexes, _ITSELF], strict=True))

    return sorted((debt for debt in debts if None not in ranks_of(paths.without_indexes(debt.path))), key=order)
