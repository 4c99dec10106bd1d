"""Lays a graph out from top to bottom, in layers, for the console and for `stockpot graph`."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import fmean

from stockpot import api
from stockpot.language import paths
from stockpot.language.plan import Graph, PlanNode

WIDTH, HEIGHT = 196, 58
_GAP, _ROW, _MARGIN, _LANE = 24, 108, 16, 8
_LINE, _FRAME_TITLE = 13, 16
_MOST_BENDS = 20_000
_SWEEPS = 4


@dataclass(eq=False)
class _Spot:
    """A node, or the place where a long edge crosses a layer."""

    layer: int
    width: float
    x: float = 0
    above: list["_Spot"] = field(default_factory=list)
    below: list["_Spot"] = field(default_factory=list)


@dataclass(frozen=True)
class _Arranged:
    graph: Graph
    spots: dict[str, _Spot]
    routes: list[list[_Spot]]
    """One for each edge, in the order written."""
    left: float
    width: int
    height: int


def lay_out(graph: Graph) -> api.Drawing:
    """Its `finally` goes under it, in a frame."""
    main = _arranged(graph)
    if graph.last is None:
        return _drawn(main, main.width, 0, "")
    last = _arranged(graph.last)
    width, top = max(main.width, last.width + 2 * _MARGIN), main.height + _MARGIN
    upper, lower = _drawn(main, width, 0, ""), _drawn(last, width, top + _FRAME_TITLE, f"{paths.FINALLY}.")
    return api.Drawing(
        width=width,
        height=lower.height + _MARGIN,
        nodes=upper.nodes + lower.nodes,
        edges=upper.edges + lower.edges,
        finally_box=((width - last.width) // 2, top, last.width, lower.height - top),
    )


def _arranged(graph: Graph) -> _Arranged:
    spots = {id: _Spot(layer, WIDTH) for id, layer in _layers(graph).items()}
    links = [(edge, id) for id, node in graph.nodes.items() for edge in node.after]
    has_bends = sum(spots[id].layer - spots[edge.source].layer for edge, id in links) - len(links) <= _MOST_BENDS
    routes = [_route(spots[edge.source], spots[id], has_bends) for edge, id in links]
    everything = [*spots.values(), *(bend for route in routes for bend in route[1:-1])]
    _arrange(everything)
    left = min((spot.x - spot.width / 2 for spot in everything), default=0) - _MARGIN
    width = round(max((spot.x + spot.width / 2 for spot in everything), default=0) - left + _MARGIN)
    height = max((spot.layer for spot in everything), default=0) * _ROW + HEIGHT + 2 * _MARGIN
    return _Arranged(graph, spots, routes, left, width, height)


def _drawn(arranged: _Arranged, width: int, top: int, prefix: str) -> api.Drawing:
    """In the middle of `width`."""
    nodes, left = arranged.graph.nodes, arranged.left - (width - arranged.width) // 2
    links = [(edge, id) for id, node in nodes.items() for edge in node.after]
    parallel, labelled = Counter((edge.source, id) for edge, id in links), Counter[tuple[str, str]]()

    def at(spot: _Spot, below_top: float) -> tuple[int, int]:
        return round(spot.x - left), round(top + _MARGIN + spot.layer * _ROW + below_top)

    def label_at(ends: tuple[str, str], route: list[_Spot]) -> tuple[int, int]:
        """Edges between the same two nodes lie on each other, so their labels are stacked."""
        lines = labelled[ends] - (parallel[ends] - 1) / 2
        labelled[ends] += 1
        return (at(route[0], 0)[0] + at(route[1], 0)[0]) // 2, at(route[0], (HEIGHT + _ROW) / 2 + lines * _LINE)[1]

    return api.Drawing(
        width=width,
        height=top + arranged.height,
        nodes=[
            api.DrawnNode(
                id=prefix + id,
                name=nodes[id].name,
                use=nodes[id].use,
                undo=undo_use(nodes[id]),
                box=(at(spot, 0)[0] - WIDTH // 2, at(spot, 0)[1], WIDTH, HEIGHT),
            )
            for id, spot in sorted(arranged.spots.items(), key=lambda each: (each[1].layer, each[1].x))
        ],
        edges=[
            api.DrawnEdge(
                source=prefix + edge.source,
                target=prefix + id,
                slot=edge.slot,
                carries_error=nodes[edge.source].carries_error(edge.slot),
                path=_curve(
                    [
                        at(route[0], HEIGHT),
                        *(at(bend, y) for bend in route[1:-1] for y in (0, HEIGHT)),
                        at(route[-1], 0),
                    ]
                ),
                label_at=label_at((edge.source, id), route),
            )
            for (edge, id), route in zip(links, arranged.routes, strict=True)
        ],
    )


def undo_use(node: PlanNode) -> str | None:
    return node.undo.nodes[paths.UNDO].use if node.undo else None


def _layers(graph: Graph) -> dict[str, int]:
    parents = {id: [edge.source for edge in node.after] for id, node in graph.nodes.items()}
    layers: dict[str, int] = {}
    for id in TopologicalSorter(parents).static_order():
        layers[id] = max((layers[parent] + 1 for parent in parents[id]), default=0)
    return {id: layers[id] for id in graph.nodes}


def _route(source: _Spot, target: _Spot, has_bends: bool) -> list[_Spot]:
    bends = [_Spot(layer, _LANE) for layer in range(source.layer + 1, target.layer)] if has_bends else []
    route = [source, *bends, target]
    for upper, lower in pairwise(route):
        upper.below.append(lower)
        lower.above.append(upper)
    return route


def _arrange(spots: list[_Spot]) -> None:
    """Sweeps down and up, moving each spot towards the middle of its neighbours, which also untangles edges."""
    rows: dict[int, list[_Spot]] = defaultdict(list)
    for spot in spots:
        rows[spot.layer].append(spot)
    for sweep in range(2 * _SWEEPS):
        downwards = sweep % 2 == 0
        for layer in sorted(rows, reverse=not downwards):
            wishes = {
                spot: fmean(each.x for each in (spot.above if downwards else spot.below) or [spot])
                for spot in rows[layer]
            }
            rows[layer].sort(key=lambda spot: round(wishes[spot]))
            _place(rows[layer], wishes)


def _place(row: list[_Spot], wishes: dict[_Spot, float]) -> None:
    """As near to the wishes as can be without overlap: neighbours that collide move together, as one block."""
    offsets = [0.0]
    for before, spot in pairwise(row):
        offsets.append(offsets[-1] + (before.width + spot.width) / 2 + _GAP)
    blocks: list[tuple[float, int]] = []
    for spot, offset in zip(row, offsets, strict=True):
        total, count = wishes[spot] - offset, 1
        while blocks and blocks[-1][0] / blocks[-1][1] > total / count:
            more, others = blocks.pop()
            total, count = total + more, count + others
        blocks.append((total, count))
    shifts = (total / count for total, count in blocks for _ in range(count))
    for spot, offset, shift in zip(row, offsets, shifts, strict=True):
        spot.x = offset + shift


def _curve(points: list[tuple[int, int]]) -> str:
    """An SVG path that leaves and reaches each point upright."""
    bends = (
        f"C{x},{(y + to_y) // 2} {to_x},{(y + to_y) // 2} {to_x},{to_y}" for (x, y), (to_x, to_y) in pairwise(points)
    )
    return " ".join([f"M{points[0][0]},{points[0][1]}", *bends])
