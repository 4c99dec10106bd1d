"""What a `dedupe` node asks for, and who is asking."""

from collections.abc import Iterable
from dataclasses import dataclass

from stockpot.engine.state import Child
from stockpot.engine.step import Call
from stockpot.language import paths
from stockpot.language.plan import Graph, Plan
from stockpot.memory.marks import mark_of


@dataclass(frozen=True)
class Taking:
    marks: list[str]
    key: str | None = None
    ttl: float | None = None


@dataclass(frozen=True)
class Taker:
    id: str
    """The same whenever this node, in this item or round of this run, is run again."""
    node: str
    """Its path within the recipe that it is written in, without indexes."""
    is_alone: bool = False
    """That recipe has no other `dedupe`."""


def taker_of(call: Call, plan: Plan, root_id: str, links: Iterable[Child]) -> Taker:
    """`links` lead from the call's run up to `root_id`, through the `call` nodes that a retry would repeat."""
    id = mark_of(" ".join([root_id, *(str(link.node) for link in links), call.path]))
    nodes = plan.programs[call.recipe].graph.walk()
    return Taker(id, _as_written(plan, call.path), sum(node.use == call.component for node in nodes) == 1)


def is_called(link: Child | None) -> bool:
    """Whether a run is only a step of its parent, so that a new one in its place is a retry of it."""
    return link is not None and link.node is not None and link.wait


def _as_written(plan: Plan, path: str) -> str:
    graph, steps, start = plan.program.graph, paths.without_indexes(path).split("."), 0
    for depth, step in enumerate(steps, 1):
        if node := graph.members.get(step):
            is_entered = node.use == "include" and steps[depth : depth + 1] != [paths.UNDO]
            graph, start = plan.body_of(node) or Graph(nodes={}), depth if is_entered else start
    return ".".join(steps[start:])
