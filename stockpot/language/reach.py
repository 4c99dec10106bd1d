"""Works out under which verdicts each node runs, and warns of what is legal but can hardly be meant."""

from collections import ChainMap
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from graphlib import TopologicalSorter

from stockpot.language.controls import slots_of
from stockpot.language.logic import ALWAYS, NEVER, Logic, TooIntricate
from stockpot.language.lookups import Site, sites_of
from stockpot.language.paths import FINALLY, UNDO
from stockpot.language.plan import ERROR_SLOT, Edge, Graph, PlanNode
from stockpot.language.report import Report
from stockpot.values import Path, dotted

Completions = ChainMap[str, int]
"""For each node in sight, when it completes."""

_MOST_RIVALS = 20  # of each edge, so that a join of thousands is not quadratic


def check_reach(report: Report, graph: Graph) -> None:
    with suppress(TooIntricate):  # these are only warnings, and not worth a long wait
        _Reach(report, Logic(), graph, ("nodes",)).check(ALWAYS, ChainMap())


class _Reach:
    def __init__(self, report: Report, logic: Logic, graph: Graph, path: Path) -> None:
        """`path` is where the graph's nodes are written."""
        self._report, self._logic, self._graph, self._path = report, logic, graph, path
        self._runs: dict[str, int] = {}
        self._live: dict[tuple[str, str | None], int] = {}
        self._is_asked: dict[str, int] = {}

    def check(self, entered: int, outside: Completions) -> None:
        nodes = self._graph.nodes
        parents = {id: [edge.source for edge in node.after] for id, node in nodes.items()}
        for id in TopologicalSorter(parents).static_order():
            self._settle(nodes[id], entered)
        completions = outside.new_child({id: self._live[id, None] for id in nodes})
        for node in nodes.values():
            at = (*self._path, node.id)
            for place, message in (*self._never(node, at), *self._pointless(node, at)):
                self._report.warn(place, message)
            for site in sites_of(node, at):
                self._check_site(site, self._is_asked[node.id], completions, node)
            if node.body and self._runs[node.id] != NEVER:
                _Reach(self._report, self._logic, node.body, (*at, "nodes")).check(self._runs[node.id], completions)
            for site in sites_of(node.undo.nodes[UNDO], (*at, UNDO)) if node.undo else ():
                self._check_site(site, self._live[node.id, None], completions, None)
        for site in Site.within(self._graph.output, (*self._path[:-1], "output")):
            self._check_site(site, entered, completions, None)
        if last := self._graph.last:  # which runs however few of them have completed
            perhaps = outside.new_child(dict.fromkeys(nodes, self._logic.unknown()))
            _Reach(self._report, self._logic, last, (*self._path[:-1], FINALLY)).check(entered, perhaps)

    def _of(self, edge: Edge) -> int:
        return self._live.get((edge.source, edge.slot), NEVER)

    def _settle(self, node: PlanNode, entered: int) -> None:
        logic, edges = self._logic, map(self._of, node.after)
        asked = reduce(logic.both if node.join == "all" else logic.either, edges) if node.after else entered
        runs = asked if node.when is True else NEVER if node.when is False else logic.both(logic.unknown(), asked)
        # A failure that nothing handles ends the run, so the nodes that follow never see one.
        is_handled = node.handles_error or node.catch
        fails = runs if node.use == "fail" else logic.both(logic.unknown(), runs) if is_handled else NEVER
        self._is_asked[node.id], self._runs[node.id] = asked, runs
        self._live[node.id, None] = logic.but_not(runs, fails)
        self._share_out(node, self._live[node.id, None], slots_of(node))
        self._share_out(node, fails, [*node.catch, ERROR_SLOT])

    def _share_out(self, node: PlanNode, rest: int, slots: list[str]) -> None:
        logic = self._logic
        for slot in slots:
            self._live[node.id, slot] = rest if slot == slots[-1] else logic.both(logic.unknown(), rest)
            rest = logic.but_not(rest, self._live[node.id, slot])

    def _never(self, node: PlanNode, at: Path) -> Iterator[tuple[Path, str]]:
        """Only the first of a stretch of such nodes is reported."""
        if self._is_asked[node.id] != NEVER or any(self._runs[edge.source] == NEVER for edge in node.after):
            return
        if all(self._of(edge) != NEVER for edge in node.after):
            why = "its edges are never all live, as `join: all` asks. Use `join: any`, or remove an edge."
        else:
            why = "it comes after a `fail` node, which never completes. Use that node's `error` slot."
        yield (*at, "after"), f"{dotted(at)} can never run: {why}"

    def _pointless(self, node: PlanNode, at: Path) -> Iterator[tuple[Path, str]]:
        if node.join == "all":
            return
        likeliest = sorted(node.after, key=lambda edge: edge.slot is not None)[:_MOST_RIVALS]
        for index, edge in enumerate(node.after):
            chosen = self._runs[edge.source]
            others = (other for other in likeliest if other is not edge) if edge.slot and chosen != NEVER else ()
            if other := next((each for each in others if self._logic.implies(chosen, self._of(each))), None):
                yield (
                    (*at, "after", index),
                    f"{dotted(at)} runs whether or not `{edge.source}` takes `{edge.slot}`, because its edge from "
                    f"`{other.source}` is live either way. Add `join: all`, or remove that edge.",
                )

    def _check_site(self, site: Site, reached: int, completions: Completions, node: PlanNode | None) -> None:
        if site.is_guarded or site.keys[0] != "nodes" or len(site.keys) < 2:
            return
        source = str(site.keys[1])
        is_in_body = node is not None and node.body is not None and source in node.body.nodes
        if source in completions and not is_in_body and not self._logic.implies(reached, completions[source]):
            message = f"{dotted(site.path)} reads `nodes.{source}`, which may be skipped or have failed by then."
            self._report.warn(site.path, f"{message} Add `| default(…)`.")
