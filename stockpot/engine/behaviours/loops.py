"""Nodes that run their body many times: `foreach` and `loop`."""

from stockpot.engine.behaviours.container import Container, body_of, inner_scope, is_winding_down
from stockpot.engine.gathering import gather, gathered
from stockpot.engine.node import Node
from stockpot.engine.scopes import render_at_end
from stockpot.engine.state import Body, Failure, Scope, TimerPurpose
from stockpot.errors import BadValue, LimitExceeded
from stockpot.language import controls, paths
from stockpot.language.expressions import is_template
from stockpot.values import Json, limits, preview


class Foreach(Container):
    def start(self, node: Node) -> None:
        earlier = node.state.body
        body = node.state.body = self.new_body(node, earlier.items if earlier else self.items(node))
        if earlier:  # a repeat leaves the finished items alone
            body.results, body.size = earlier.results, earlier.size
            node.turn.forget(self.to_repeat(node, earlier))
        node.annotate_start({"itemCount": len(body.items)})
        self.go_on(node, body)

    def to_repeat(self, node: Node, body: Body) -> list[str]:
        return [paths.body_prefix(node.path, index) for index in range(body.next) if index not in body.results]

    def take_up(self, node: Node) -> None:
        self.go_on(node, body_of(node))

    def new_body(self, node: Node, items: list[Json]) -> Body:
        settings = node.settings(_Shape, later=("items",))
        return Body(items, limit=settings.concurrency, batch=int(settings.batch or 0))

    def scope_for(self, node: Node, index: int) -> Scope:
        item, alias = body_of(node).items[index], node.spec.settings.get("as") or "item"
        return inner_scope(node, index, item, {"item": item, alias: item, "index": index})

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
        return inner_scope(node, index, previous if index else node.data, {"index": index, "previous": previous})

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

    def abort(self, node: Node, failure: Failure) -> None:
        node.clear_timer("every")  # or the next round could start while the others are being undone
        super().abort(node, failure)

    def _round(self, node: Node) -> None:
        body = body_of(node)
        body.next += 1
        self._open(node, self.scope_for(node, body.next - 1))

    def _next_round_is_kept(self, node: Node, body: Body) -> bool:
        """A retry need not sit through the pauses between the rounds that it keeps."""
        prefix = paths.body_prefix(node.path, body.next)
        return any(prefix + id in node.turn.state.kept for id in (node.spec.body.nodes if node.spec.body else ()))
