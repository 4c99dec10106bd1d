"""Nodes that run a graph of their own: `foreach`, `loop` and `include`."""

from stockpot.engine.behaviours.base import Behaviour
from stockpot.engine.children import check_depth, input_for
from stockpot.engine.gathering import gather, gathered
from stockpot.engine.node import Node
from stockpot.engine.scopes import open_scope, render_at_end
from stockpot.engine.state import Body, Ending, Failure, Scope, Stop, TimerPurpose
from stockpot.engine.turn import GRACE
from stockpot.errors import BadValue, LimitExceeded
from stockpot.language import controls, paths
from stockpot.language.expressions import is_template
from stockpot.values import Json, limits, preview


class Container(Behaviour):
    """Ends only when the scopes that it opened have closed, so that none of their nodes is left running."""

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
        elif ending.status != "canceled" and not node.turn.state.canceled:
            self.scope_ended(node, body, scope, ending.as_item())
        self._end_if_quiet(node)

    def abort(self, node: Node, failure: Failure) -> None:
        body = body_of(node)
        if body.failure is None:
            body.failure = failure
            node.turn.changed[node.path] = node.scope
            self._stop_scopes(node, stop_for(node, failure))
            if body.is_busy and not (node.spec.handles_error or node.will_retry()):
                # Nothing will handle this, so nothing around it should start while the last calls finish.
                node.doom_scope(Failure(failure.code, failure.message, failure.node or node.path, failure.stack))
        self._end_if_quiet(node)

    def stop(self, node: Node, stop: Stop) -> None:
        self._stop_scopes(node, stop)
        self._end_if_quiet(node)

    def time_out(self, node: Node) -> None:
        if node.scope.stop:  # which may be what has made it late, and is about to end it
            node.set_timer("timeout", GRACE)
            node.turn.changed[node.path] = node.scope
        else:
            super().time_out(node)

    def _stop_scopes(self, node: Node, stop: Stop) -> None:
        node.turn.stopping += [(node.turn.state.scopes[prefix], stop) for prefix in body_of(node).open]

    def _end_if_quiet(self, node: Node) -> None:
        body = body_of(node)
        if body.is_busy or node.state.status != "running":
            return
        if body.failure:
            node.retry_or_fail(body.failure)
        elif node.scope.stop:
            node.cancel(node.scope.stop.reason)

    def _open(self, node: Node, scope: Scope) -> None:
        body_of(node).open.append(scope.prefix)
        node.turn.changed[node.path] = node.scope
        open_scope(node.turn, scope)


def _inner_scope(node: Node, index: int | None, data: Json, names: dict[str, Json]) -> Scope:
    outer, prefix = node.scope, paths.body_prefix(node.path, index)
    if node.spec.body:
        return Scope(prefix, outer.recipe, [*outer.address, node.spec.id], node.state.key, data, names, outer.depth)
    return Scope(prefix, node.spec.settings["recipe"], [], node.state.key, data, names, outer.depth + 1)


def body_of(node: Node) -> Body:
    node.state.body = node.state.body or Body()
    return node.state.body


def stop_for(node: Node, failure: Failure) -> Stop:
    return Stop(f"`{failure.node or node.path}` failed.", grace=True)


def is_winding_down(node: Node) -> bool:
    return bool(body_of(node).failure or node.scope.stop)


class Foreach(Container):
    def start(self, node: Node) -> None:
        earlier = node.state.body
        body = node.state.body = self.new_body(node, earlier.items if earlier else self.items(node))
        if earlier:  # a repeat leaves the finished items alone
            body.results, body.size = earlier.results, earlier.size
            node.turn.forget([paths.body_prefix(node.path, index) for index in self._to_forget(node, earlier)])
        node.annotate_start({"itemCount": len(body.items)})
        self.go_on(node, body)

    def _to_forget(self, node: Node, earlier: Body) -> list[int]:
        return [index for index in range(earlier.next) if index not in earlier.results]

    def take_up(self, node: Node) -> None:
        self.go_on(node, body_of(node))

    def new_body(self, node: Node, items: list[Json]) -> Body:
        settings = node.settings(_Shape, later=("items",))
        return Body(items, limit=settings.concurrency, batch=int(settings.batch or 0))

    def scope_for(self, node: Node, index: int) -> Scope:
        item, alias = body_of(node).items[index], node.spec.settings.get("as") or "item"
        return _inner_scope(node, index, item, {"item": item, alias: item, "index": index})

    def items(self, node: Node) -> list[Json]:
        written = node.spec.settings["items"]
        items = node.render(written)
        if not isinstance(items, list):
            source = f" ({written.strip()})" if is_template(written) else ""
            message = f"`{node.path}`: with.items{source} is {preview(items)}, but should be a list."
            raise BadValue(message, code="invalid_settings")
        if len(items) > limits.FOREACH_ITEMS:
            raise LimitExceeded(f"with.items has {len(items):,} items, over the limit of {limits.FOREACH_ITEMS:,}.")
        return items

    def collects_errors(self, node: Node) -> bool:
        return node.spec.settings.get("on_error") == "collect"

    def scope_ended(self, node: Node, body: Body, scope: Scope, output: Json) -> None:
        gather(node.turn.scale, body, scope.names["index"], output)
        self.go_on(node, body)

    def go_on(self, node: Node, body: Body) -> None:
        while len(body.open) < body.limit and body.next < len(body.items) and not is_winding_down(node):
            index = body.next
            body.next += 1
            if index not in body.results:
                self._open(node, self.scope_for(node, index))
        self.complete_if_done(node, body)

    def complete_if_done(self, node: Node, body: Body) -> None:
        if len(body.results) == len(body.items) and not body.failure:
            node.pass_on(gathered(body, node.path))


class _Shape(controls.Foreach):
    items: Json


class Loop(Container):
    def start(self, node: Node) -> None:
        body = self.new_body(node)
        if node.state.body:
            node.turn.forget([f"{node.path}["])
        node.state.body = body
        body.next, node.state.first_round = node.state.first_round, 0
        self._round(node)

    def new_body(self, node: Node) -> Body:
        settings = node.settings(controls.Loop, later=("until",))
        return Body(limit=settings.max, every=settings.every, collects=settings.collect)

    def scope_for(self, node: Node, index: int) -> Scope:
        previous = body_of(node).previous
        return _inner_scope(node, index, previous if index else node.data, {"index": index, "previous": previous})

    def keep(self, node: Node, body: Body, output: Json) -> None:
        body.previous = output
        if body.collects:
            gather(node.turn.scale, body, len(body.results), output)

    def scope_ended(self, node: Node, body: Body, scope: Scope, output: Json) -> None:
        self.keep(node, body, output)
        if body.failure:
            return
        if render_at_end(node.turn, scope, node.spec.settings["until"], data=output, previous=output):
            node.pass_on(gathered(body, node.path) if body.collects else output)
        elif body.next >= body.limit:
            message = f"`until` still does not hold after `max` of {body.limit} rounds. The last output was "
            self.abort(node, Failure("loop_limit", f"{message}{preview(output)}."))
        elif node.scope.stop:
            return
        elif body.every and not self._next_round_is_kept(node, body):
            node.set_timer("every", body.every)
        else:
            self._round(node)

    def wake(self, node: Node, purpose: TimerPurpose) -> None:
        self._round(node)

    def _round(self, node: Node) -> None:
        body = body_of(node)
        body.next += 1
        self._open(node, self.scope_for(node, body.next - 1))

    def _next_round_is_kept(self, node: Node, body: Body) -> bool:
        """A retry need not sit through the pauses between the rounds that it keeps."""
        prefix = paths.body_prefix(node.path, body.next)
        return any(prefix + id in node.turn.state.kept for id in (node.spec.body.nodes if node.spec.body else ()))


class Include(Container):
    def start(self, node: Node) -> None:
        scope = self.scope_for(node)
        if node.state.body:
            node.turn.forget([scope.prefix])
        node.state.body = Body()
        self._open(node, scope)

    def scope_for(self, node: Node) -> Scope:
        settings = node.settings(controls.Include)
        check_depth(node.scope.depth + 1, settings.recipe)
        given = settings.input if "input" in settings.model_fields_set else node.data
        input = input_for(node.turn, settings.recipe, given)
        return _inner_scope(node, None, input, {"input": input})

    def scope_ended(self, node: Node, body: Body, scope: Scope, output: Json) -> None:
        if not body.failure:
            node.pass_on(output)
