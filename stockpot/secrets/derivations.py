"""Finds what a template's filters and slices make of a secret, so that it can be masked as well.

Each such step is written out as an expression of its own and rendered, whether or not its branch is taken.
"""

from collections.abc import Iterable, Mapping

from jinja2 import nodes

from stockpot.errors import StockpotError
from stockpot.language.expressions import NOTHING, Budget, parse, render, templates_in
from stockpot.secrets.escapes import ESCAPES
from stockpot.secrets.sealing import texts_in
from stockpot.values import Json

SHORTEST = 4
_LONGEST = 10_000
_MOST = 100
_DIGESTS = ("hash", "hmac", "uuid")
_COMPARISONS = {"eq": "==", "ne": "!=", "gt": ">", "gteq": ">=", "lt": "<", "lteq": "<=", "in": "in", "notin": "not in"}


def derived_from(secrets: Mapping[str, str], templates: Json, names: Mapping[str, Json]) -> dict[str, str]:
    """`secrets` has each one's name by its text. Gives the same, with the texts that are made of them."""
    tracer = _Tracer(dict(secrets))
    for _, source in templates_in(templates):
        tracer.visit(parse(source).tree, names, {"secrets"})
    return tracer.known


class _Tracer:
    def __init__(self, known: dict[str, str]) -> None:
        self.known, self._budget = known, Budget()

    def visit(self, node: nodes.Node, names: Mapping[str, Json], suspects: set[str]) -> None:
        """`suspects` are the names that may hold a secret."""
        if not _reads(node, suspects):
            return
        if isinstance(node, nodes.For):
            self._visit_rounds(node, names, suspects)
            return
        for child in node.iter_child_nodes():
            self.visit(child, names, suspects)
        match node:
            case nodes.Filter(name=name) if name in _DIGESTS:
                pass
            case nodes.Filter(node=subject) | nodes.Getitem(node=subject, arg=nodes.Slice()):
                self._note(set(texts_in(self._value(subject, names))), self._value(node, names))

    def _visit_rounds(self, loop: nodes.For, names: Mapping[str, Json], suspects: set[str]) -> None:
        for child in (loop.iter, *loop.else_):
            self.visit(child, names, suspects)
        items = self._value(loop.iter, names)
        items = list(items) if isinstance(items, list | dict) else []
        for index, item in enumerate(items[:_MOST]):
            bound = _bound(loop.target, item)
            position = {"index": index + 1, "index0": index, "length": len(items)}
            position |= {"first": index == 0, "last": index == len(items) - 1}
            inside = suspects | bound.keys() if _reads(loop.iter, suspects) else suspects
            for child in loop.body:
                self.visit(child, {**names, **bound, "loop": position}, inside)

    def _value(self, node: nodes.Node | None, names: Mapping[str, Json]) -> Json:
        try:
            return render(f"{{{{ {_source(node)} }}}}", names, self._budget)
        except StockpotError:  # if it matters, rendering the template itself will say so
            return NOTHING

    def _note(self, before: set[str], result: Json) -> None:
        made = [text for text in texts_in(result) if text not in before]
        for secret, name in list(self.known.items()):
            intact = (secret, ESCAPES["json"](secret), ESCAPES["url"](secret))
            if any(secret in text for text in before) and not any(form in text for text in made for form in intact):
                for text in made:
                    if SHORTEST <= len(text) <= _LONGEST and len(self.known) < _MOST:
                        self.known.setdefault(text, name)


def _reads(node: nodes.Node, names: set[str]) -> bool:
    return any(isinstance(each, nodes.Name) and each.name in names for each in (node, *node.find_all(nodes.Name)))


def _bound(target: nodes.Node, item: Json) -> dict[str, Json]:
    if isinstance(target, nodes.Name):
        return {target.name: item}
    pairs = zip(target.iter_child_nodes(), item if isinstance(item, list) else (), strict=False)
    return {name: value for part, each in pairs for name, value in _bound(part, each).items()}


def _source(node: nodes.Node | None) -> str:
    match node:
        case nodes.Name():
            return node.name
        case nodes.Const():
            return f"({node.value!r})"
        case nodes.Getattr():
            return f"{_source(node.node)}.{node.attr}"
        case nodes.Getitem():
            return f"{_source(node.node)}[{_source(node.arg)}]"
        case nodes.Slice():
            return _joined(":", (node.start, node.stop, node.step))
        case nodes.Filter() | nodes.Test():
            link = "|" if isinstance(node, nodes.Filter) else "is"
            return f"({_source(node.node)} {link} {node.name}({_joined(', ', (*node.args, *node.kwargs))}))"
        case nodes.Call():
            return f"{_source(node.node)}({_joined(', ', node.args)})"
        case nodes.Keyword():
            return f"{node.key}={_source(node.value)}"
        case nodes.List() | nodes.Tuple():
            return f"[{_joined(', ', node.items)}]"
        case nodes.Dict():
            return f"({{{', '.join(_joined(': ', (pair.key, pair.value)) for pair in node.items)}}})"
    return _operation(node)


def _operation(node: nodes.Node | None) -> str:
    match node:
        case nodes.UnaryExpr():
            return f"({node.operator} {_source(node.node)})"
        case nodes.BinExpr():
            return f"({_source(node.left)} {node.operator} {_source(node.right)})"
        case nodes.Concat():
            return f"({_joined(' ~ ', node.nodes)})"
        case nodes.Compare():
            rest = "".join(f" {_COMPARISONS[each.op]} {_source(each.expr)}" for each in node.ops)
            return f"({_source(node.expr)}{rest})"
        case nodes.CondExpr():
            return f"({_source(node.expr1)} if {_source(node.test)} else {_source(node.expr2) or repr('')})"
    return ""


def _joined(separator: str, parts: Iterable[nodes.Node | None]) -> str:
    return separator.join(map(_source, parts))
