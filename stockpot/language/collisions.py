"""Warns of a join that loses a value, because two of the objects that it merges have the same key."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from functools import cache
from graphlib import TopologicalSorter
from itertools import combinations

from jinja2 import nodes

from stockpot.language.catalogue import Catalogue
from stockpot.language.expressions import parse, reads_of
from stockpot.language.logic import ALWAYS, NEVER, Logic, TooIntricate
from stockpot.language.lookups import Site
from stockpot.language.paths import FINALLY
from stockpot.language.plan import Graph, PlanNode, Program
from stockpot.language.reach import _Reach
from stockpot.language.report import Report
from stockpot.language.shapes import ERROR, output_of, passes_data_on
from stockpot.values import Path, dotted, dumps

Origins = dict[str, dict[Hashable, int]]
"""For each known key of a value: where what it holds may have been made, and under which verdicts."""

_EVERY_KEY = "*"
_FAILURE = "a failure"
_MOST_RIVALS = 20  # for each key, so that a join of thousands is not quadratic
_MOST_NAMED = 5
_OPPOSITES = [{"eq", "ne"}, {"gt", "lteq"}, {"lt", "gteq"}, {"gt", "lt"}, {"in", "notin"}]


def check_collisions(report: Report, program: Program, catalogue: Catalogue) -> None:
    graphs: list[tuple[Graph, Path]] = [(program.graph, ())]
    graphs += [(node.body, path) for path, node in program.graph.places() if node.body]
    written = [(graph, (*path, "nodes")) for graph, path in graphs]
    written += [(graph.last, (*path, FINALLY)) for graph, path in graphs if graph.last]
    if not (joined := [each for each in written if any(len(node.after) > 1 for node in each[0].nodes.values())]):
        return
    read = _outputs_read(program)
    for graph, path in joined:
        input = program.inputs if graph is program.graph else None
        with suppress(TooIntricate):
            _Joins(report, Logic(), graph, path).check_joins(
                catalogue, {key: {(): ALWAYS} for key in input or ()}, read
            )


class _Joins(_Reach):
    def check_joins(self, catalogue: Catalogue, start: Origins, read: dict[str, set[str]]) -> None:
        self._can_be = cache(self._is_possible)
        order, outputs = _in_order(self._graph), dict[str, Origins]()
        used = _keys_used(self._graph, read, is_output_used=self._path[-1] != FINALLY)
        for node in order:
            self._settle(node, ALWAYS)
            data, clashes = self._merge(node, outputs, used[node.id]) if node.after else (start, {})
            self._warn(node, clashes)
            if passes_data_on(node):
                outputs[node.id] = data
            else:
                keys = output_of(node, None, catalogue) or ()
                outputs[node.id] = {key: _origins(node, key, data, outputs) for key in keys}

    def _merge(
        self, node: PlanNode, outputs: dict[str, Origins], used: set[str]
    ) -> tuple[Origins, dict[str, dict[str, None]]]:
        """The node's `data`, and for each used key the sources that clash over it."""
        logic, inflows = self._logic, dict[tuple[str, bool], int]()
        for edge in node.after:
            inflow = edge.source, self._graph.nodes[edge.source].carries_error(edge.slot)
            inflows[inflow] = logic.either(inflows.get(inflow, NEVER), self._of(edge))
        held: dict[str, list[tuple[str, Hashable, int]]] = {}
        clashes: dict[str, dict[str, None]] = {}
        for (source, is_error), live in inflows.items():
            # Errors count as alike: a handler for several nodes has no other way to be written.
            offered: Origins = {key: {_FAILURE: ALWAYS} for key in ERROR} if is_error else outputs[source]
            for key, origins in offered.items():
                for origin, when in origins.items():
                    comes, earlier = logic.both(live, when), held.get(key, [])[-_MOST_RIVALS:]
                    for rival, other, stays in earlier if used & {key, _EVERY_KEY} else ():
                        if other != origin and self._can_be(logic.both(logic.both(stays, comes), self._runs[node.id])):
                            clashes.setdefault(key, {}).update({rival: None, source: None})
                    left = [(rival, other, logic.but_not(stays, comes)) for rival, other, stays in earlier]
                    held[key] = [each for each in (*left, (source, origin, comes)) if each[2] != NEVER]
        data: Origins = {key: {} for key in held}
        for key, holders in held.items():
            for _, origin, when in holders:
                data[key][origin] = logic.either(data[key].get(origin, NEVER), when)
        return data, clashes

    def _is_possible(self, when: int) -> bool:
        if when in (NEVER, ALWAYS):
            return when == ALWAYS
        guarded = (node for node in self._graph.nodes.values() if isinstance(node.when, str))
        needed = [node for node in guarded if node.id in self._runs and self._logic.implies(when, self._runs[node.id])]
        return not any(_exclude_each_other(*pair) for pair in combinations(needed[-_MOST_RIVALS:], 2))

    def _warn(self, node: PlanNode, clashes: dict[str, dict[str, None]]) -> None:
        places = {edge.source: -place for place, edge in enumerate(reversed(node.after))}
        keys_by_sources: dict[tuple[str, ...], list[str]] = {}
        for key, rivals in clashes.items():
            keys_by_sources.setdefault(tuple(sorted(rivals, key=places.__getitem__)), []).append(key)
        at = (*self._path, node.id)
        for sources, keys in keys_by_sources.items():
            self._report.warn(
                (*at, "after"),
                f"{dotted(at)} merges the outputs of {_listed(sources)}, which collide on {_listed(keys)}: "
                f"`{sources[-1]}` wins, as it is later in `after`. "
                f"Read `nodes.{sources[0]}.{keys[0]}` instead of `data`, or give each output keys of its own.",
            )


def _listed(names: list[str] | tuple[str, ...]) -> str:
    shown = [f"`{name}`" for name in names]
    *first, last = shown if len(shown) <= _MOST_NAMED else [*shown[:_MOST_NAMED], f"{len(shown) - _MOST_NAMED} more"]
    return f"{', '.join(first)} and {last}" if first else last


def _in_order(graph: Graph) -> list[PlanNode]:
    parents = {id: [edge.source for edge in node.after] for id, node in graph.nodes.items()}
    return [graph.nodes[id] for id in TopologicalSorter(parents).static_order()]


def _origins(node: PlanNode, key: str, data: Origins, outputs: dict[str, Origins]) -> dict[Hashable, int]:
    """Two `set` nodes that write the same thing from the same values give the same."""
    value = node.settings["value"][key] if node.use == "set" and not node.parse else ...
    names = {"node"} if value is ... else {read.name for read in reads_of(value)}
    if names & {"node", "now", "uuid"}:
        return {node.id: ALWAYS}
    match parse(value).only if isinstance(value, str) and names and not parse(value).prelude else None:
        case nodes.Getattr(node=nodes.Name(name="data"), attr=field) if field in data:
            return data[field]
        case nodes.Getattr(node=nodes.Getattr(node=nodes.Name(name="nodes"), attr=source), attr=field):
            return outputs.get(source, {}).get(field) or {(source, field): ALWAYS}
    sources = tuple(edge.source for edge in node.after) if "data" in names else ()
    return {(dumps(value), sources): ALWAYS}


def _exclude_each_other(one: PlanNode, other: PlanNode) -> bool:
    """Whether their `if`s plainly cannot both hold."""
    first, second = parse(one.when), parse(other.when)
    if first.prelude != second.prelude or (one.after != other.after and any(r.name == "data" for r in first.reads)):
        return False
    match first.only, second.only:
        case (nodes.Not(node=denied), claimed) | (claimed, nodes.Not(node=denied)) if denied == claimed:
            return True
        case nodes.Compare(expr=left, ops=[a]), nodes.Compare(expr=same, ops=[b]) if left == same:
            if a.expr == b.expr:
                return {a.op, b.op} in _OPPOSITES
            return a.op == b.op == "eq" and isinstance(a.expr, nodes.Const) and isinstance(b.expr, nodes.Const)
    return False


def _outputs_read(program: Program) -> dict[str, set[str]]:
    """For each node's id, the keys that are read as `nodes.<id>.<key>`."""
    templates = [program.graph.output, *(node.templates for node in program.graph.walk())]
    templates += [[trigger.when, trigger.input] for trigger in program.triggers.values()]
    read: dict[str, set[str]] = {}
    for site in Site.within(templates, ()):
        if site.keys[0] == "nodes" and site.keys[1:]:
            read.setdefault(str(site.keys[1]), set()).add(str(site.keys[2]) if site.keys[2:] else _EVERY_KEY)
    return read


def _keys_used(graph: Graph, read: dict[str, set[str]], *, is_output_used: bool) -> dict[str, set[str]]:
    """For each node, the keys of its `data` that it uses, or that are used where it passes them on."""
    used: dict[str, set[str]] = {}
    for node in reversed(_in_order(graph)):
        keys = used[node.id] = set(_keys_read(node, read))
        if passes_data_on(node):
            keys.update(read.get(node.id, ()), *(used[id] for id in node.next))
            if not node.next and is_output_used and not graph.has_output:
                keys.add(_EVERY_KEY)
    return used


def _keys_read(node: PlanNode, read: dict[str, set[str]]) -> Iterator[str]:
    yield from (each.key or _EVERY_KEY for each in reads_of([node.when, node.settings]) if each.name == "data")
    if node.activity:
        yield from [_EVERY_KEY] if node.activity.reads_data else ()
    elif node.use in ("include", "call") and "input" not in node.settings:
        yield _EVERY_KEY
    elif node.use == "condition" and "expr" not in node.settings:
        yield str(node.settings.get("field") or _EVERY_KEY).partition(".")[0]
    elif node.body and node.use != "foreach":
        inside = _keys_used(node.body, read, is_output_used=True)
        yield from (key for id, each in node.body.nodes.items() if not each.after for key in inside[id])
