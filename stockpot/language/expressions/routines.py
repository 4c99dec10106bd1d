"""Turns an expression's tree into nested functions, which run many times faster than a walk of the tree."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from jinja2 import nodes

from stockpot.errors import ExpressionError, suggest
from stockpot.language.expressions import filters, operators
from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.membership import Members
from stockpot.language.expressions.missing import Missing, look_up, present
from stockpot.language.expressions.syntax import is_uuid_call, path_of
from stockpot.language.expressions.uuids import next_uuid
from stockpot.values import Json, is_number, preview


class Frame:
    """The state of one template while it is rendered."""

    __slots__ = ("budget", "names", "rounds", "source", "url", "written")

    def __init__(self, source: str, names: Mapping[str, Json], budget: Budget, url: bool) -> None:
        self.source, self.names, self.budget, self.url = source, names, budget, url
        self.written: list[str] = []
        self.rounds: list[dict[object, Json]] = [{}]
        """For the template and each `for` that is under way: its variables, and what was worked out from them."""


Routine: TypeAlias = Callable[[Frame], Json]

_STEPS: dict[type, int] = {nodes.Filter: 4, nodes.Test: 4, nodes.Operand: 3, nodes.Slice: 5, nodes.Call: 8}


class Builder:
    """Builds the routines that run together, and adds up their steps so that those are charged in one go."""

    def __init__(self, bound: Mapping[str, int], depth: int) -> None:
        self.bound = bound
        """For each variable of a `for`, how many loops deep it is set."""
        self.depth = depth
        self.steps = 1

    def charged(self, routine: Routine) -> Routine:
        steps = self.steps

        def run(frame: Frame) -> Json:
            frame.budget.step(steps)
            return routine(frame)

        return run

    def value(self, node: nodes.Node) -> Routine:
        maybe = self.maybe(node)
        if isinstance(node, nodes.Const | nodes.Compare | nodes.Test):
            return maybe
        return lambda frame: found if type(found := maybe(frame)) is not Missing else present(found)

    def part(self, node: nodes.Node) -> Routine:
        """For a value that becomes a part of another, or the result."""
        value = self.value(node)
        if isinstance(node, nodes.List | nodes.Tuple | nodes.Dict | nodes.Add):  # these have paid for their parts
            return value
        self.steps += 2
        pay = Budget.hold if self.depth else Budget.embed
        return lambda frame: pay(frame.budget, value(frame))

    def maybe(self, node: nodes.Node) -> Routine:
        """For the node's value, which may be `Missing`."""
        if isinstance(node, nodes.Const) or (isinstance(node, nodes.Name) and node.name != "nodes"):
            return self._build(node)
        return self._once(node, lambda builder: builder._build(node))

    def _once(self, node: nodes.Node, build: Callable[["Builder"], Routine]) -> Routine:
        """What does not change from one round of a `for` to the next is worked out when first needed, and kept."""
        names = (node, *node.find_all((nodes.Name, nodes.Call))) if self.depth else ()
        depth = max((self.bound.get(each.name, 0) for each in names if isinstance(each, nodes.Name)), default=0)
        if depth == self.depth or any(map(is_uuid_call, names)):
            return build(self)
        self.steps += 1
        outer = Builder(self.bound, depth)
        work_out = outer.charged(build(outer))

        def recall(frame: Frame) -> Json:
            known = frame.rounds[depth]
            if work_out not in known:
                known[work_out] = work_out(frame)
            return known[work_out]

        return recall

    def _build(self, node: nodes.Node) -> Routine:
        self.steps += _STEPS.get(type(node), 1)
        match node:
            case nodes.Const(value=value):
                return lambda _: value
            case nodes.Name(name="nodes") if "nodes" not in self.bound:
                return _completed(self._name("nodes"))
            case nodes.Name(name=name):
                return self._name(name)
            case nodes.Getattr(attr=key) | nodes.Getitem(arg=nodes.Const(value=str(key))):
                return self._field(node.node, key)
            case nodes.Getitem(arg=nodes.Slice() as bounds):
                return self._slice(node.node, bounds)
            case nodes.Getitem():
                return self._item(node.node, node.arg)
            case nodes.Test(name="in", args=[members], kwargs=[]):
                return self._comparison(node.node, [nodes.Operand("in", members)])
            case nodes.Filter(node=nodes.Expr() as subject) | nodes.Test(node=subject):
                return self._call(node, subject)
            case nodes.List() | nodes.Tuple():
                items = [self.part(item) for item in node.items]
                return lambda frame: [item(frame) for item in items]
            case nodes.Dict():
                self.steps += 2 * len(node.items)
                pairs = [(self.value(pair.key), self.part(pair.value)) for pair in node.items]
                return lambda frame: {frame.budget.text(key(frame)): item(frame) for key, item in pairs}
            case nodes.CondExpr():
                test, yes, no = self.value(node.test), self.maybe(node.expr1), self.maybe(node.expr2 or nodes.Const(""))
                return lambda frame: yes(frame) if test(frame) else no(frame)
            case nodes.Call() if is_uuid_call(node):
                return lambda frame: next_uuid(frame.names, frame.budget, frame.source)
            case nodes.Call():
                arguments = [self.value(argument) for argument in node.args]
                return lambda frame: _range(frame.budget, range(*[argument(frame) for argument in arguments]))
        return self._operation(node)

    def _operation(self, node: nodes.Node) -> Routine:
        match node:
            case nodes.And():
                left, right = self.value(node.left), self.maybe(node.right)
                return lambda frame: left(frame) and right(frame)
            case nodes.Or():
                left, right = self.value(node.left), self.maybe(node.right)
                return lambda frame: left(frame) or right(frame)
            case nodes.Not():
                operand = self.value(node.node)
                return lambda frame: not operand(frame)
            case nodes.UnaryExpr(operator=sign):
                self.steps += 2
                operand = self.value(node.node)
                return lambda frame: _signed(sign, frame.budget.touch(operand(frame)))
            case nodes.BinExpr(operator=sign):
                self.steps += 4
                left, right = map(self.part if sign == "+" else self.value, (node.left, node.right))
                return lambda frame: operators.calculate(frame.budget, sign, left(frame), right(frame))
            case nodes.Concat():
                self.steps += 2 * len(node.nodes)
                parts = [self.value(part) for part in node.nodes]
                return lambda frame: "".join([frame.budget.text(part(frame)) for part in parts])
            case nodes.Compare():
                return self._comparison(node.expr, node.ops)
        return lambda _: _refuse(node)

    def _name(self, name: str) -> Routine:
        if depth := self.bound.get(name):
            return lambda frame: frame.rounds[depth][name]

        def read(frame: Frame) -> Json:
            if name in frame.names:
                return frame.names[name]
            return Missing(lambda: f"There is no `{name}` here.{suggest(name, frame.names)}")

        return read

    def _owner(self, node: nodes.Node) -> Routine:
        return self._name(node.name) if isinstance(node, nodes.Name) else self.maybe(node)

    def _field(self, node: nodes.Node, key: str) -> Routine:
        self.steps += len(key) // 1_000
        owner, path = self._owner(node), lambda: path_of(node)

        def field(frame: Frame) -> Json:
            found = owner(frame)
            if type(found) is dict and key in found:
                return found[key]
            frame.budget.step(3)
            return look_up(found, key, path)

        return field

    def _item(self, node: nodes.Node, argument: nodes.Node) -> Routine:
        self.steps += 3
        owner, key, path = self._owner(node), self.value(argument), lambda: path_of(node)
        return lambda frame: look_up(owner(frame), frame.budget.touch(key(frame)), path)

    def _slice(self, node: nodes.Node, bounds: nodes.Slice) -> Routine:
        self.steps += _STEPS[nodes.Slice]
        owner = self.value(node)
        edges = [self.value(each or nodes.Const(None)) for each in (bounds.start, bounds.stop, bounds.step)]

        def cut(frame: Frame) -> Json:
            piece = owner(frame)[slice(*[edge(frame) for edge in edges])]
            frame.budget.copy(piece)
            return piece

        return cut

    def _members(self, node: nodes.Node) -> Routine:
        def build(builder: Builder) -> Routine:
            builder.steps += 2
            items = builder.value(node)
            return lambda frame: Members(items(frame))

        return self._once(node, build)

    def _comparison(self, first: nodes.Node, operands: list[nodes.Operand]) -> Routine:
        self.steps += _STEPS[nodes.Operand] * len(operands)
        start = self.value(first)
        rest = [
            (each.op, (self._members if each.op in ("in", "notin") else self.value)(each.expr)) for each in operands
        ]

        def compare(frame: Frame) -> bool:
            left = start(frame)
            for name, operand in rest:
                right = operand(frame)
                if not operators.compare(frame.budget, name, left, right):
                    return False
                left = right.items if type(right) is Members else right
            return True

        return compare

    def _call(self, node: nodes.Filter | nodes.Test, operand: nodes.Node) -> Routine:
        name, function = node.name, (filters.FILTERS if isinstance(node, nodes.Filter) else filters.TESTS)[node.name]
        take = self.maybe if name in filters.FORGIVING else self.part if name in filters.COMBINING else self.value
        match name, node.args:
            case ("select" | "reject", [nodes.Const(value="in"), members]) | (
                "selectattr" | "rejectattr",
                [_, nodes.Const(value="in"), members],
            ):
                args = [*map(take, node.args[:-1]), self._members(members)]
            case _:
                args = [take(argument) for argument in node.args]
        subject, kwargs = take(operand), [(str(keyword.key), take(keyword.value)) for keyword in node.kwargs]

        def call(frame: Frame) -> Json:
            value, given = subject(frame), [argument(frame) for argument in args] if args else ()
            named = {key: argument(frame) for key, argument in kwargs} if kwargs else {}
            try:
                return function(value, *given, **named)
            except filters.REFUSALS as error:
                raise filters.refusal(name, value, error) from None

        return call


def _completed(outputs: Routine) -> Routine:
    """`nodes` as a whole. It also holds the reasons why others are missing, which are not values."""

    def read(frame: Frame) -> Json:
        if not isinstance(found := outputs(frame), dict):
            return found
        frame.budget.step(len(found) // 2)
        return {id: output for id, output in found.items() if type(output) is not Missing}

    return read


def _range(budget: Budget, numbers: range) -> list[int]:
    count, bits = len(numbers[: 10**9]), max(abs(numbers.start), abs(numbers.stop)).bit_length()
    budget.step(count if bits <= 128 else (count + 1) * bits // 16)
    budget.allocate(count * (bits // 3))
    return list(numbers)


def _signed(sign: str, operand: Json) -> Json:
    if not is_number(operand):
        raise ExpressionError(f"`{sign}` needs a number, not {preview(operand)}.")
    return -operand if sign == "-" else operand


def _refuse(node: nodes.Node) -> None:
    raise ExpressionError(f"`{type(node).__name__}` is not supported in this place.")
