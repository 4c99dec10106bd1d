"""Turns an expression's tree into nested functions, which run many times faster than a walk of the tree."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from jinja2 import nodes

from stockpot.errors import ExpressionError, suggest
from stockpot.language.expressions import filters, operators
from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.membership import Members
from stockpot.language.expressions.missing import Missing, look_up, present
from stockpot.language.expressions.syntax import path_of
from stockpot.language.expressions.uuids import next_uuid
from stockpot.language.expressions.variables import is_uuid_call, names_in
from stockpot.values import Json, is_number, preview

Watcher: TypeAlias = Callable[[str | None, list[Json], Json], None]
"""Is told a filter's name, or None for a slice, then its subject and arguments, then its result."""


class Frame:
    """The state of one template while it is rendered."""

    __slots__ = ("budget", "inserted", "names", "rounds", "skips_space", "source", "url", "watcher", "written")

    def __init__(
        self, source: str, names: Mapping[str, Json], budget: Budget, url: bool, watcher: Watcher | None = None
    ) -> None:
        self.source, self.names, self.budget, self.url = source, names, budget, url
        self.watcher = watcher
        self.written: list[str] = []
        self.inserted: dict[int, dict[str, Json]] | None = None
        """If set, what is inserted is not written, but kept here under its place in `written`."""
        self.skips_space = False
        self.rounds: list[dict[object, Json]] = [{}]
        """For the template and each scope that is under way: its variables, and what was worked out from them."""

    def holder_of(self, name: str, depth: int) -> dict[object, Json] | None:
        """The innermost scope that has set the variable."""
        return next((names for names in self.rounds[depth::-1] if name in names), None)


Routine: TypeAlias = Callable[[Frame], Json]

_STEPS: dict[type, int] = {nodes.Filter: 4, nodes.Test: 4, nodes.Operand: 3, nodes.Slice: 5, nodes.Call: 8}


@dataclass(frozen=True)
class Scope:
    """What is known of a place in a template before it is rendered."""

    depth: int = 0
    bound: Mapping[str, int] = field(default_factory=dict)
    """For each variable, the depth of the innermost scope that may have set it."""
    changing: frozenset[str] = frozenset()
    """The namespaces. Only they can change while a loop inside their scope is under way."""
    watched: frozenset[str] = frozenset()
    """The frame's watcher is told of the filters and slices that read one of these."""

    def having(self, names: Iterable[str]) -> "Scope":
        return replace(self, bound={**self.bound, **dict.fromkeys(names, self.depth)})

    def inner(self) -> "Scope":
        return replace(self, depth=self.depth + 1)


class Builder:
    """Builds the routines that run together, and adds up their steps so that those are charged in one go."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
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
        # A variable has not passed the limit on values, and each `set` could double the one before.
        bound = self.scope.bound
        pay = Budget.hold if self.scope.depth or (bound and bound.keys() & names_in(node)) else Budget.embed
        return lambda frame: pay(frame.budget, value(frame))

    def maybe(self, node: nodes.Node) -> Routine:
        """For the node's value, which may be `Missing`."""
        if isinstance(node, nodes.Const) or (isinstance(node, nodes.Name) and node.name != "nodes"):
            return self._build(node)
        return self._once(node, lambda builder: builder._build(node))

    def _once(self, node: nodes.Node, build: Callable[["Builder"], Routine]) -> Routine:
        """What does not change from one round of a `for` to the next is worked out when first needed, and kept."""
        scope = self.scope
        names = set(names_in(node)) if scope.depth else set()
        depth = max((scope.bound.get(name, 0) for name in names), default=0)
        if depth == scope.depth or names & scope.changing or any(map(is_uuid_call, (node, *node.find_all(nodes.Call)))):
            return build(self)
        self.steps += 1
        outer = Builder(replace(scope, depth=depth))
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
            case nodes.Name(name="nodes") if "nodes" not in self.scope.bound:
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
        if (depth := self.scope.bound.get(name)) is not None:
            return _variable(name, depth)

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

        def read(frame: Frame) -> Json:
            found = owner(frame)
            if type(found) is dict and key in found:
                return found[key]
            frame.budget.step(3)
            return look_up(found, key, path)

        return read

    def _item(self, node: nodes.Node, argument: nodes.Node) -> Routine:
        self.steps += 3
        owner, key, path = self._owner(node), self.value(argument), lambda: path_of(node)
        return lambda frame: look_up(owner(frame), frame.budget.touch(key(frame)), path)

    def _slice(self, node: nodes.Node, bounds: nodes.Slice) -> Routine:
        self.steps += _STEPS[nodes.Slice]
        owner, is_watched = self.value(node), self._is_watched(node)
        edges = [self.value(each or nodes.Const(None)) for each in (bounds.start, bounds.stop, bounds.step)]

        def cut(frame: Frame) -> Json:
            whole = owner(frame)
            piece = whole[slice(*[edge(frame) for edge in edges])]
            frame.budget.copy(piece)
            if is_watched and frame.watcher:
                frame.watcher(None, [whole], piece)
            return piece

        return cut

    def _is_watched(self, node: nodes.Node) -> bool:
        return bool(self.scope.watched and self.scope.watched.intersection(names_in(node)))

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
        is_watched = self._is_watched(node)

        def call(frame: Frame) -> Json:
            value, given = subject(frame), [argument(frame) for argument in args] if args else ()
            named = {key: argument(frame) for key, argument in kwargs} if kwargs else {}
            try:
                result = function(value, *given, **named)
            except filters.REFUSALS as error:
                raise filters.refusal(name, value, error) from None
            if is_watched and frame.watcher:
                frame.watcher(name, [value, *given, *named.values()], result)
            return result

        return call


def _variable(name: str, depth: int) -> Routine:
    def read(frame: Frame) -> Json:
        if name in (names := frame.rounds[depth]):
            return names[name]
        frame.budget.step(4 + depth // 4)
        if holder := frame.holder_of(name, depth):
            return holder[name]
        return Missing(lambda: f"`{name}` is set only in a branch that was not taken. Set it before the `if` too.")

    return read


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
