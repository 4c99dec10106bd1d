"""Parsing templates, refusing what is not allowed in them, and finding what they read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from jinja2 import Environment, TemplateSyntaxError, nodes

from stockpot.errors import ExpressionError
from stockpot.language.expressions.filters import named
from stockpot.values import Json, Path, preview

_JINJA = Environment(keep_trailing_newline=True)
_DEEPEST = 60
_ALLOWED = (
    *(nodes.Template, nodes.Output, nodes.TemplateData, nodes.If, nodes.For),
    *(nodes.Name, nodes.Const, nodes.List, nodes.Tuple, nodes.Dict, nodes.Pair, nodes.Keyword),
    *(nodes.Getattr, nodes.Getitem, nodes.Slice, nodes.Filter, nodes.Test, nodes.Call),
    *(nodes.BinExpr, nodes.UnaryExpr, nodes.Concat, nodes.Compare, nodes.Operand, nodes.CondExpr),
)


class Read(NamedTuple):
    """A name that a template uses, with the key it takes from it when that is written out."""

    name: str
    key: str | None


@dataclass(frozen=True)
class Template:
    tree: nodes.Template
    only: nodes.Expr | None
    """The expression, when the text is one `{{ … }}` and so keeps its value's type."""
    reads: tuple[Read, ...]

    @property
    def fixed_text(self) -> str | None:
        """What it always gives, if it has nothing but text, as between `{% raw %}` and `{% endraw %}`."""
        parts = [part for each in self.tree.body for part in (each.nodes if isinstance(each, nodes.Output) else [each])]
        texts = [part.data for part in parts if isinstance(part, nodes.TemplateData)]
        return "".join(texts) if len(texts) == len(parts) else None


def is_template(value: Json) -> bool:
    return isinstance(value, str) and ("{{" in value or "{%" in value)


def templates_in(value: Json, path: Path = ()) -> Iterator[tuple[Path, str]]:
    if is_template(value):
        yield path, value
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from templates_in(item, (*path, key))


def reads_of(value: Json) -> list[Read]:
    return [read for _, source in templates_in(value) for read in parse(source).reads]


@lru_cache(maxsize=20_000)
def parse(source: str) -> Template:
    try:
        tree = _JINJA.parse(source)
    except TemplateSyntaxError as error:
        raise ExpressionError(
            f"{preview(source)} is not a valid expression: {error.message}".rstrip(".") + "."
        ) from None
    except (RecursionError, ValueError):
        raise ExpressionError(f"{preview(source)} is too long or nested too deeply. Split it up.") from None
    _check(tree, 0)
    return Template(tree, _only_expression(tree), tuple(dict.fromkeys(_reads(tree, frozenset()))))


def _check(node: nodes.Node, depth: int) -> None:
    if depth > _DEEPEST:
        raise ExpressionError(f"The expression is nested deeper than the limit of {_DEEPEST} levels. Split it up.")
    if not isinstance(node, _ALLOWED) or getattr(node, "recursive", False):
        raise ExpressionError("Of Jinja's statements only `{% if %}` and `{% for %}` work. Use a `set` node instead.")
    if getattr(node, "dyn_args", None) or getattr(node, "dyn_kwargs", None):
        raise ExpressionError("`*` and `**` cannot pass arguments. Write them out.")
    if isinstance(node, nodes.Const) and isinstance(node.value, str) and re.search("[\ud800-\udfff]", node.value):
        raise ExpressionError("A `\\u` escape gives half of a surrogate pair. Write the character itself.")
    if isinstance(node, nodes.Call):
        _check_call(node)
    if isinstance(node, nodes.Filter | nodes.Test):
        named("filter" if isinstance(node, nodes.Filter) else "test", node.name)
    for child in node.iter_child_nodes():
        _check(child, depth + 1)


def _check_call(call: nodes.Call) -> None:
    if is_uuid_call(call):
        if call.args or call.kwargs:
            raise ExpressionError("`uuid()` takes no arguments. For the UUID of a value, write `value | uuid`.")
    elif call.kwargs or path_of(call.node) != "range":
        raise ExpressionError(
            f"`{path_of(call.node)}(…)` is a call, and only `range` and `uuid` can be called. Use a filter."
        )


def is_uuid_call(node: nodes.Node) -> bool:
    return isinstance(node, nodes.Call) and path_of(node.node) == "uuid"


def _only_expression(tree: nodes.Template) -> nodes.Expr | None:
    match tree.body:
        # A YAML block scalar ends in a newline that its author did not mean as text.
        case [nodes.Output(nodes=[only] | [only, nodes.TemplateData(data="\n")])]:
            return None if isinstance(only, nodes.TemplateData) else only
    return None


def _reads(node: nodes.Node, bound: frozenset[str]) -> Iterator[Read]:
    match node:
        case (
            nodes.Getattr(node=nodes.Name(name=name), attr=key)
            | nodes.Getitem(node=nodes.Name(name=name), arg=nodes.Const(value=str(key)))
        ):
            if name not in bound:
                yield Read(name, key)
        case nodes.Name(name=name):
            if name not in bound:
                yield Read(name, None)
        case nodes.Call() if is_uuid_call(node):
            yield Read("uuid", None)
        case nodes.Call():
            for argument in node.args:
                yield from _reads(argument, bound)
        case nodes.For():
            targets = [node.target, *node.target.find_all(nodes.Name)]
            inside = bound | {"loop"} | {target.name for target in targets if isinstance(target, nodes.Name)}
            for child in (node.iter, *node.else_):
                yield from _reads(child, bound)
            for child in (*node.body, *filter(None, [node.test])):
                yield from _reads(child, inside)
        case _:
            for child in node.iter_child_nodes():
                yield from _reads(child, bound)


def path_of(node: nodes.Node) -> str:
    """How a look-up was written, for a message."""
    match node:
        case nodes.Name():
            return node.name
        case nodes.Getattr(attr=key) | nodes.Getitem(arg=nodes.Const(value=key)):
            return f"{path_of(node.node)}.{key}"
        case nodes.Getitem():
            return f"{path_of(node.node)}[…]"
    return "(…)"
