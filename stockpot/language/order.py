"""Who comes before whom in a graph."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter


class Ancestry:
    """Answers "is this an ancestor of that" at once, from one bit for each pair of nodes."""

    def __init__(self, parents: Mapping[str, Sequence[str]]) -> None:
        self.cycles: list[list[str]] = []
        self._bits = {node: 1 << index for index, node in enumerate(parents)}
        self._ancestors: dict[str, int] = {}
        remaining = {node: list(sources) for node, sources in parents.items()}
        for node in self._sort(remaining):
            self._ancestors[node] = 0
            for parent in remaining[node]:
                self._ancestors[node] |= self._ancestors[parent] | self._bits[parent]

    def _sort(self, parents: dict[str, list[str]]) -> list[str]:
        """Cuts an edge of each cycle that it notes, until there is an order."""
        while len(self.cycles) < 10:
            try:
                return list(TopologicalSorter(parents).static_order())
            except CycleError as error:
                cycle: list[str] = error.args[1]
                self.cycles.append(cycle)
                parents[cycle[1]] = [parent for parent in parents[cycle[1]] if parent != cycle[0]]
        return []

    def __contains__(self, node: str) -> bool:
        return node in self._bits

    @property
    def nodes(self) -> list[str]:
        return list(self._bits)

    def precedes(self, earlier: str, later: str) -> bool:
        # With a cycle there is no saying, and the cycle is the problem to report.
        return bool(self.cycles) or bool(self._ancestors[later] & self._bits[earlier])
