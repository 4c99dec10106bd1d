"""Tells a template's own variables from the names that it reads from outside.

As in Jinja, a `for` and a `set` block each have a scope of their own, and an `if` has none.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jinja2 import nodes

from stockpot.errors import ExpressionError

_ALWAYS_THERE = frozenset({"input", "data", "nodes", "run", "node", "now"})
_MOST = 200


class Read(NamedTuple):
    """A name that a template uses, with the key it takes from it when that is written out."""

    name: str
    key: str | None


class Uses:
    """What a template reads."""

    def __init__(self, tree: nodes.Template) -> None:
        self.outside: set[int] = set()
        """The `id` of each `Name` that cannot be a variable."""
        self._found: list[tuple[Read, bool]] = []
        self._block(tree.body, {})
        # A variable that only some branches set falls back on the name that it hides, if it is known to hide one.
        there = _ALWAYS_THERE.union(read.name for read, is_certain in self._found if is_certain)
        self.reads = tuple(dict.fromkeys(read for read, _ in self._found if read.name in there))

    def _block(self, statements: Iterable[nodes.Node], around: dict[str, bool]) -> dict[str, bool]:
        """Takes and gives the variables, each with whether it is sure to have been set."""
        known = dict(around)
        for statement in statements:
            match statement:
                case nodes.Assign(target=nodes.NSRef(name=name, attr=key)) if name not in known:
                    raise ExpressionError(
                        f"`{name}.{key}` cannot be set, as `{name}` is not a variable of this template. "
                        f"Begin with `{{% set {name} = namespace() %}}`."
                    )
                case nodes.Assign():
                    self._expression(statement.node, known)
                    known |= dict.fromkeys(names_in(statement.target), True)
                case nodes.AssignBlock():
                    self._block(statement.body, known)
                    known |= dict.fromkeys(names_in(statement.target), True)
                case nodes.If():
                    known = self._choice(statement, known)
                case nodes.For():
                    self._expression(statement.iter, known)
                    self._block(statement.else_, known)
                    inside = known | dict.fromkeys(("loop", *names_in(statement.target)), True)
                    self._block([*filter(None, [statement.test]), *statement.body], inside)
                case _:
                    self._expression(statement, known)
            if len(known) > _MOST:
                raise ExpressionError(f"The template has more than the limit of {_MOST} variables. Split it up.")
        return known

    def _choice(self, choice: nodes.If, known: dict[str, bool]) -> dict[str, bool]:
        ends = [self._block([each.test, *each.body], known) for each in (choice, *choice.elif_)]
        ends.append(self._block(choice.else_, known))
        return {name: all(end.get(name) for end in ends) for name in set().union(*ends)}

    def _expression(self, node: nodes.Node, known: dict[str, bool]) -> None:
        match node:
            case (
                nodes.Getattr(node=nodes.Name() as name, attr=key)
                | nodes.Getitem(node=nodes.Name() as name, arg=nodes.Const(value=str(key)))
            ):
                self._read(name, key, known)
            case nodes.Name():
                self._read(node, None, known)
            case nodes.Call() if is_uuid_call(node):
                self._found.append((Read("uuid", None), True))
            case _:
                for child in node.args if isinstance(node, nodes.Call) else node.iter_child_nodes():
                    self._expression(child, known)

    def _read(self, node: nodes.Name, key: str | None, known: dict[str, bool]) -> None:
        if not known.get(node.name):
            self._found.append((Read(node.name, key), node.name not in known))
        if node.name not in known:
            self.outside.add(id(node))


def is_uuid_call(node: nodes.Node) -> bool:
    return isinstance(node, nodes.Call) and isinstance(node.node, nodes.Name) and node.node.name == "uuid"


def names_in(node: nodes.Node) -> Iterator[str]:
    return (each.name for each in (node, *node.find_all(nodes.Name)) if isinstance(each, nodes.Name))


def carriers_of(name: str, tree: nodes.Template) -> frozenset[str]:
    """`name`, and each variable that may hold something that was made from it."""
    feeds: dict[str, set[str]] = {}
    for each in tree.find_all((nodes.Assign, nodes.AssignBlock, nodes.For)):
        assert isinstance(each, nodes.Assign | nodes.AssignBlock | nodes.For)
        targets = {each.target.name} if isinstance(each.target, nodes.NSRef) else set(names_in(each.target))
        for source in set(names_in(each.iter if isinstance(each, nodes.For) else each)):
            feeds.setdefault(source, set()).update(targets)
    found, unseen = {name}, [name]
    while unseen:
        new = feeds.get(unseen.pop(), set()) - found
        found |= new
        unseen += new
    return frozenset(found)
