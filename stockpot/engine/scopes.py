"""Opening a scope, and what it comes to when all its nodes have settled."""

from collections.abc import Callable, Mapping
from functools import partial

from stockpot.engine import flow, races
from stockpot.engine.gathering import within_limit
from stockpot.engine.names import evaluate, names_for
from stockpot.engine.state import Ending, Failure, NodeState, Scope
from stockpot.engine.step import NodeRecord
from stockpot.engine.turn import Turn
from stockpot.errors import StockpotError
from stockpot.events import SETTLED
from stockpot.language.plan import Graph
from stockpot.values import Json, timestamp


def open_scope(turn: Turn, scope: Scope) -> None:
    state, graph = turn.state, turn.graph_of(scope)
    state.scopes[scope.prefix] = scope
    scope.nodes = {id: state.kept.pop(scope.prefix + id, NodeState()) for id in graph.nodes}
    for id, node in scope.nodes.items():
        if node.status not in SETTLED:
            scope.unsettled += 1
            node.unsettled = sum(scope.nodes[edge.source].status not in SETTLED for edge in graph.nodes[id].after)
            if node.unsettled == 0 and node.status == "pending":
                state.ready.append(scope.prefix + id)
    if scope.failure is None and (failure := first_failure(graph, scope.nodes)):  # a kept item, or a lost batch's
        scope.failure = failure
        turn.failing.append(scope)
    if graph.is_race:
        races.stop_losers(turn, scope)
    if scope.unsettled == 0:
        state.closing.append(scope.prefix)
    turn.work += 5 * len(scope.nodes)


def first_failure(graph: Graph, nodes: Mapping[str, NodeState | NodeRecord]) -> Failure | None:
    """What a scope with these nodes fails with. A node with a body settles only some time after its failure."""
    uncaught = ((id, node) for id, node in nodes.items() if node.status == "failed" and node.slot is None)
    failed = [node for id, node in uncaught if not graph.nodes[id].handles_error]
    if any(node.failed_first and node.status == "running" for node in nodes.values()):
        return None  # it says so again itself, when it is taken up
    return min(failed, key=lambda node: (not node.failed_first, node.finished_at or 0)).error if failed else None


def render_at_end(turn: Turn, scope: Scope, template: Json, **names: Json) -> Json:
    """Render a template that sees all of the scope's nodes. It gives the same whenever it is rendered again."""
    ended_at = max((node.finished_at or turn.now for node in scope.nodes.values()), default=turn.now)
    given = {"data": flow.end_output(turn.graph_of(scope), scope), "node": {"path": scope.prefix[:-1]}} | names
    extras: dict[str, Callable[[], Json]] = {name: partial(given.get, name) for name in given}
    extras["now"] = partial(timestamp, ended_at)
    return evaluate(turn, template, names_for(turn, template, scope, None, extras))


def ending_of(turn: Turn, scope: Scope) -> Ending:
    if scope.failure:
        return Ending("failed", error=scope.failure)
    graph = turn.graph_of(scope)
    if winner := races.winner_of(graph, scope):
        return Ending("completed", scope.nodes[winner].output)
    if scope.cut_short:
        return Ending("canceled")
    if graph.is_race:
        message = f"No end node of the race completed: {', '.join(f'`{id}`' for id in graph.ends[:10])} could win."
        return Ending("failed", error=Failure("no_winner", message))
    try:
        output = render_at_end(turn, scope, graph.output) if graph.has_output else flow.end_output(graph, scope)
        is_new = not any(output is node.output for node in scope.nodes.values())
        if is_new and graph.has_output:
            turn.scale.check(output, "The value")
        elif is_new:
            output = within_limit(turn.scale, output, "The value")
    except StockpotError as error:
        return Ending("failed", error=Failure(error.code, f"{scope.prefix}output: {error.message}"))
    return Ending("completed", output)
