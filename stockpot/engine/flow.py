"""The rules of edges: which are live, whether a node runs, and what data reaches it."""

from stockpot.engine.state import NodeState, Scope
from stockpot.language.plan import ERROR_SLOT, Edge, Graph, PlanNode
from stockpot.values import Json


def is_live(edge: Edge, source: NodeState) -> bool:
    if source.status == "failed":
        return edge.slot == (source.slot or ERROR_SLOT)
    return source.status == "completed" and edge.slot in (None, source.slot)


def skip_reason(node: PlanNode, scope: Scope) -> str | None:
    """Why a node whose edges are all settled does not run, if it does not."""
    dead = [edge for edge in node.after if not is_live(edge, scope.nodes[edge.source])]
    if not dead or (node.join == "any" and len(dead) < len(node.after)):
        return None
    return "; ".join(_why_dead(edge, scope.nodes[edge.source]) for edge in dead[:3]) + "."


def _why_dead(edge: Edge, source: NodeState) -> str:
    if source.status == "failed" and source.slot:
        return f"`{edge.source}` failed, and took `{source.slot}`"
    if source.status != "completed":
        return f"`{edge.source}` {'failed' if source.status == 'failed' else 'was skipped'}"
    if edge.slot == ERROR_SLOT or source.slot is None:
        return f"`{edge.source}` did not fail"
    return f"`{edge.source}` took `{source.slot}`, not `{edge.slot}`"


def inflow(node: PlanNode, scope: Scope) -> Json:
    """The node's `data`."""
    if not node.after:
        return scope.data
    sources = {edge.source: scope.nodes[edge.source] for edge in node.after if is_live(edge, scope.nodes[edge.source])}
    outputs = {id: source.error.as_data() if source.error else source.output for id, source in sources.items()}
    if len(outputs) == 1:
        return outputs.popitem()[1]
    merged: dict[str, Json] = {}
    for id, output in outputs.items():
        merged |= output if isinstance(output, dict) else {id: output}
    return merged


def end_output(graph: Graph, scope: Scope) -> Json:
    """The output of a graph that has no `output` of its own."""
    ends = {id: scope.nodes[id] for id, node in graph.nodes.items() if not node.next}
    if len(ends) == 1:
        return ends.popitem()[1].output
    return {id: end.output for id, end in ends.items() if end.status == "completed"}
