"""An `llm` with `tools` or `memory`. Each call of the model and of a tool is a part, with a scope and a record.

The engine holds no messages. A call of the model reads them from the records of the parts before it.
"""

from stockpot.engine.behaviours.container import Container, is_winding_down
from stockpot.engine.node import Node
from stockpot.engine.parsing import ParseFailed, apply_parse
from stockpot.engine.state import Body, Failure, Scope
from stockpot.engine.tool_calls import Part, check_fixed_inputs, is_answer, part_for
from stockpot.language import paths
from stockpot.language.conversations import Rounds
from stockpot.language.plan import Activity, Conversation
from stockpot.values import Json, limits
from stockpot.values.usage import NO_USAGE, added
from stockpot.values.validation import parse_settings


class Converse(Container):
    def start(self, node: Node) -> None:
        check_fixed_inputs(node.turn.plan, _conversation(node))
        body = node.state.body = self.new_body(node)
        self._open_all(node, body, self.model_scope(node, 0))

    def new_body(self, node: Node) -> Body:
        activity = _conversation(node).node(paths.MODEL).activity or Activity()
        written = node.spec.settings
        early = {key: value for key, value in written.items() if key not in (*activity.sealed, "tools")}
        settings = written | node.render(early, activity)
        node.show_settings(settings)
        limit = parse_settings(Rounds, {key: settings[key] for key in Rounds.model_fields if key in settings})
        return Body(limit=limit.max_rounds, previous={"rounds": 0, "usage": NO_USAGE, "served": []})

    def scope_ended(self, node: Node, body: Body, scope: Scope, output: Json) -> None:
        if paths.MODEL in scope.nodes and not body.failure:
            self._answered(node, body, output)
        elif not (body.open or is_winding_down(node)):
            self._open_all(node, body, self.model_scope(node, body.next))

    def _answered(self, node: Node, body: Body, reply: Json) -> None:
        self.count(body, reply)
        if is_answer(reply):
            node.complete(_output_of(reply) | {"usage": body.previous["usage"]})
        elif reply.get("calls") and body.previous["rounds"] >= body.limit:
            wanted = ", ".join(f"`{name[:100]}`" for name in list(dict.fromkeys(c["name"] for c in reply["calls"]))[:5])
            message = f"The model has no answer after `max_rounds` of {body.limit}, and still asks for {wanted}."
            self.abort(node, Failure("round_limit", f"{message} Raise `max_rounds`, and retry the run to go on."))
        elif not is_winding_down(node):
            self._open_all(node, body, self.scopes_after(node, body, reply))

    def count(self, body: Body, reply: Json) -> None:
        before = body.previous
        body.previous = {
            "rounds": before["rounds"] + 1,
            "usage": added(before["usage"], reply.get("usage") or NO_USAGE),
            "served": reply.get("served", before["served"]),
        }

    def model_scope(self, node: Node, index: int) -> list[Scope]:
        return [_scope(node, index, Part(paths.MODEL, None))]

    def scopes_after(self, node: Node, body: Body, reply: Json) -> list[Scope]:
        """A reply that does not fit the `schema` has no calls, and the model is asked again."""
        tools, served = _conversation(node).tools, body.previous["served"]
        parts = (part_for(node, tools, served, call) for call in reply.get("calls") or ())
        scopes = [_scope(node, index, part) for index, part in enumerate(parts, body.next)]
        return scopes or self.model_scope(node, body.next)

    def _open_all(self, node: Node, body: Body, scopes: list[Scope]) -> None:
        body.next += len(scopes)
        for scope in scopes:
            self._open(node, scope)


def unparsed(part: Node, reply: Json) -> Failure | None:
    """An answer that its conversation's `parse` would refuse fails the model's call, which can be made again."""
    if not (part.scope.is_part and part.spec.id == paths.MODEL and is_answer(reply)):
        return None
    owner = Node.at(part.turn, paths.owner_of(part.scope.prefix)[0])
    if owner and owner.spec.parse:
        part.turn.work += limits.SCHEMA_STEPS // 10
        try:
            apply_parse(owner.spec.parse, _output_of(reply))
        except ParseFailed as error:
            return Failure(error.code, error.message)
    return None


def _output_of(reply: Json) -> dict[str, Json]:
    return {key: reply[key] for key in ("text", "stop_reason", "value", "usage") if key in reply}


def _conversation(node: Node) -> Conversation:
    return node.spec.conversation or Conversation(parts={})


def _scope(node: Node, index: int, part: Part) -> Scope:
    outer, prefix = node.scope, paths.body_prefix(node.path, index)
    address = [*outer.address, f"{node.spec.id}.{part.id}"]
    scope = Scope(prefix, outer.recipe, address, node.state.key, part.data, {}, outer.depth, is_part=True)
    scope.is_shielded = outer.is_shielded
    return scope
