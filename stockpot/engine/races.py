"""Who has won a race, and by when something must come in order to count in one."""

import math

from stockpot.engine.state import Scope, Stop
from stockpot.engine.turn import Turn
from stockpot.language import paths
from stockpot.language.plan import Graph


def winner_of(graph: Graph, scope: Scope) -> str | None:
    """After a retry, an end node can be kept that had completed second."""
    done = [id for id in graph.ends if scope.nodes[id].status == "completed"] if graph.is_race else []
    return min(done, key=lambda id: (not scope.nodes[id].won, scope.nodes[id].finished_at or 0), default=None)


def stop_losers(turn: Turn, scope: Scope) -> None:
    """If it is a race that has been won."""
    if scope.failure or not (winner := winner_of(turn.graph_of(scope), scope)):
        return
    # After a recovery, a node that had failed the race has yet to say so again.
    if not any(node.failed_first and node.status == "running" for node in scope.nodes.values()):
        scope.nodes[winner].won = True
        turn.stopping.append((scope, Stop(f"`{scope.prefix}{winner}` won the race.", grace=False)))


def deadline(turn: Turn, path: str) -> float:
    """When a `delay` will win a race that the node is in."""
    state, prefixes = turn.state, paths.prefixes_of(path) if turn.plan.has_race else ()
    graphs = ((prefix, turn.graph_of(state.scopes[prefix])) for prefix in prefixes if prefix in state.scopes)
    rivals = (prefix + id for prefix, graph in graphs if graph.is_race for id in graph.ends)
    return min((timer.due for path in rivals if (timer := state.timers.get(f"delay {path}"))), default=math.inf)
