"""Nodes that run their body once: `group`, `include` and `race`."""

from stockpot.engine import races
from stockpot.engine.behaviours.container import Container, body_of, inner_scope
from stockpot.engine.children import check_depth, input_for
from stockpot.engine.node import Node
from stockpot.engine.state import Body, Scope
from stockpot.errors import BadValue
from stockpot.language import controls, paths
from stockpot.values import Json


class Once(Container):
    def start(self, node: Node) -> None:
        scope = self.scope_for(node)
        if node.state.body:
            node.turn.forget([scope.prefix])
        node.state.body = Body()
        self._open(node, scope)

    def scope_for(self, node: Node) -> Scope:
        return inner_scope(node, None, node.data, {})

    def scope_ended(self, node: Node, body: Body, scope: Scope, output: Json) -> None:
        if not body.failure:
            node.pass_on(output, races.winner_of(node.turn.graph_of(scope), scope))

    def time_out(self, node: Node) -> None:
        """It is too late for that once only undos and `finally` are left."""
        scopes = [node.turn.state.scopes[prefix] for prefix in body_of(node).open]
        if any(each.is_cleaning_up or races.winner_of(node.turn.graph_of(each), each) for each in scopes):
            node.turn.changed[node.path] = node.scope  # it has no deadline any more
        else:
            super().time_out(node)


class Group(Once):
    cleans_up = True


class Include(Group):
    def scope_for(self, node: Node) -> Scope:
        settings = node.settings(controls.Include)
        check_depth(node.scope.depth + 1, settings.recipe)
        given = settings.input if "input" in settings.model_fields_set else node.data
        input = input_for(node.turn, settings.recipe, given)
        if node.spec.undo and paths.UNDO in node.turn.plan.programs[settings.recipe].graph.nodes:
            raise BadValue(f"`{node.path}` has an `undo`, so `{settings.recipe}` cannot have a node `undo`. Rename it.")
        return inner_scope(node, None, input, {"input": input})
