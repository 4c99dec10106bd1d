"""What the nodes that run a graph of their own have in common."""

from dataclasses import replace

from stockpot.engine import cleanup
from stockpot.engine.behaviours.base import Behaviour
from stockpot.engine.node import Node
from stockpot.engine.scopes import open_scope
from stockpot.engine.state import Body, Cleanup, Ending, Failure, Scope, Stop
from stockpot.engine.turn import GRACE
from stockpot.language import paths
from stockpot.values import Json


class Container(Behaviour):
    """Ends only when the scopes that it opened have closed, so that none of their nodes is left running."""

    cleans_up = False
    """Whether its scope, like the run's, is undone if it does not complete, and can have a `finally`."""

    def scope_ended(self, node: Node, body: Body, scope: Scope, output: Json) -> None:
        raise NotImplementedError

    def collects_errors(self, node: Node) -> bool:
        return False

    def scope_failing(self, node: Node, failure: Failure) -> None:
        if not self.collects_errors(node):
            self.abort(node, failure)

    def scope_closed(self, node: Node, scope: Scope, ending: Ending) -> None:
        body = body_of(node)
        body.open.remove(scope.prefix)
        node.turn.changed[node.path] = node.scope  # its progress
        if ending.error and not self.collects_errors(node):
            self.abort(node, ending.error)
        # A canceled run fires no trigger, so the node is left for a retry to complete.
        elif ending.status != "canceled" and not node.scope.is_cut_off:
            self.scope_ended(node, body, scope, ending.as_item())
        self._end_if_quiet(node)

    def abort(self, node: Node, failure: Failure) -> None:
        body = body_of(node)
        if body.failure is None:
            body.failure = failure
            node.turn.changed[node.path] = node.scope
            self._stop_scopes(node, stop_for(node, failure))
            if body.is_busy and node.is_fatal(fate := node.fate(failure)):
                # Nothing will handle this, so nothing around it should start while the last calls finish.
                node.doom_scope(fate.failure)
        self._end_if_quiet(node)

    def undone(self, node: Node) -> None:
        self._undo(node)  # those that were to follow are owed again after a recovery
        self._end_if_quiet(node)

    def _undo(self, node: Node) -> None:
        body = body_of(node)
        body.is_undoing = cleanup.undo(node.turn, Cleanup(node.scope.prefix, node.path), self.to_repeat(node, body))

    def to_repeat(self, node: Node, body: Body) -> list[str]:
        """The prefixes of what a repeat will run afresh."""
        return [f"{node.path}.", f"{node.path}["]

    def stop(self, node: Node, stop: Stop) -> None:
        self._stop_scopes(node, stop)
        self._end_if_quiet(node)

    def time_out(self, node: Node) -> None:
        node.turn.changed[node.path] = node.scope  # its deadline, even if it is failing already
        if node.scope.stop:  # which may be what has made it late, and is about to end it
            node.set_timer("timeout", GRACE)
        else:
            super().time_out(node)

    def _stop_scopes(self, node: Node, stop: Stop) -> None:
        node.turn.stopping += [(node.turn.state.scopes[prefix], stop) for prefix in body_of(node).open]

    def _end_if_quiet(self, node: Node) -> None:
        body = body_of(node)
        if body.is_busy or node.state.status != "running":
            return
        if body.failure and node.turn.state.debts and not node.scope.stop and node.fate(body.failure).retry:
            self._undo(node)
        if body.is_undoing:
            return
        if body.failure:
            node.retry_or_fail(body.failure)
        elif node.scope.stop:
            node.cancel(node.scope.stop.reason)

    def _open(self, node: Node, scope: Scope) -> None:
        body_of(node).open.append(scope.prefix)
        node.turn.changed[node.path] = node.scope
        open_scope(node.turn, scope)


def inner_scope(node: Node, index: int | None, data: Json, names: dict[str, Json]) -> Scope:
    outer, prefix = node.scope, paths.body_prefix(node.path, index)
    if node.spec.body:
        recipe, address, depth = outer.recipe, [*outer.address, node.spec.id], outer.depth
    else:
        recipe, address, depth = node.spec.settings["recipe"], [], outer.depth + 1
    return Scope(prefix, recipe, address, node.state.key, data, names, depth, is_shielded=outer.is_shielded)


def body_of(node: Node) -> Body:
    node.state.body = node.state.body or Body()
    return node.state.body


def ending_under(node: Node, ending: Ending) -> Ending:
    """A body that the node's `timeout` has stopped has failed, though none of its own nodes has."""
    failure = body_of(node).failure
    return Ending("failed", error=replace(failure, node=failure.node or node.path)) if failure else ending


def stop_for(node: Node, failure: Failure) -> Stop:
    return Stop(f"`{failure.node or node.path}` failed.", grace=True)


def is_winding_down(node: Node) -> bool:
    return bool(body_of(node).failure or node.scope.stop)
