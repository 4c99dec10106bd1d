"""Parsing templates, refusing what is not allowed in them, and finding what they read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from jinja2 import Environment, TemplateSyntaxError, nodes

from stockpot.errors import ExpressionError
from stockpot.language.expressions.filters import named
from stockpot.language.expressions.rewriting import Rewriter
from stockpot.language.expressions.variables import Read, Uses, is_uuid_call
from stockpot.values import Json, Path, preview

_JINJA = Environment(keep_trailing_newline=True)
_DEEPEST = 60
_ALLOWED = (
    *(nodes.Template, nodes.Output, nodes.TemplateData, nodes.If, nodes.For),
    *(nodes.Assign, nodes.AssignBlock, nodes.NSRef),
    *(nodes.Name, nodes.Const, nodes.List, nodes.Tuple, nodes.Dict, nodes.Pair, nodes.Keyword),
    *(nodes.Getattr, nodes.Getitem, nodes.Slice, nodes.Filter, nodes.Test, nodes.Call),
    *(nodes.BinExpr, nodes.UnaryExpr, nodes.Concat, nodes.Compare, nodes.Operand, nodes.CondExpr),
)


@dataclass(frozen=True)
class Template:
    tree: nodes.Template
    prelude: tuple[nodes.Node, ...]
    """The statements that set variables for `only`."""
    only: nodes.Expr | None
    """The expression, when the template writes just one `{{ … }}` and so keeps its value's type."""
    reads: tuple[Read, ...]
    outside: frozenset[int]
    """The `id` of each `Name` in the tree that cannot be a variable."""

    @property
    def fixed_text(self) -> str | None:
        """What it always gives, if it has nothing but text, as between `{% raw %}` and `{% endraw %}`."""
        if isinstance(self.only, nodes.Const) and isinstance(self.only.value, str):
            return self.only.value
        parts = _parts(self.tree.body)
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
        tree = Rewriter().visit(_JINJA.parse(source))
    except TemplateSyntaxError as error:
        is_foreign = re.search(r"\{\{-? *(json +)?\.|\$\{#", source)  # a template of Go's, or a length in a shell
        hint = " If it is for another program, put it between `{% raw %}` and `{% endraw %}`." if is_foreign else ""
        reason = f"{preview(source)} is not a valid expression: {error.message}".rstrip(".")
        raise ExpressionError(f"{reason}.{hint}") from None
    except (RecursionError, ValueError):
        raise ExpressionError(f"{preview(source)} is too long or nested too deeply. Split it up.") from None
    _check(tree, 0)
    uses = Uses(tree)
    return Template(tree, *_lone_expression(tree), uses.reads, frozenset(uses.outside))


def _check(node: nodes.Node, depth: int) -> None:
    if depth > _DEEPEST:
        raise ExpressionError(f"The expression is nested deeper than the limit of {_DEEPEST} levels. Split it up.")
    if not isinstance(node, _ALLOWED) or getattr(node, "recursive", False):
        raise ExpressionError("Of Jinja's statements only `{% if %}`, `{% for %}` and `{% set %}` work.")
    if getattr(node, "dyn_args", None) or getattr(node, "dyn_kwargs", None):
        raise ExpressionError("`*` and `**` cannot pass arguments. Write them out.")
    if isinstance(node, nodes.Const) and isinstance(node.value, str) and re.search("[\ud800-\udfff]", node.value):
        raise ExpressionError("A `\\u` escape gives half of a surrogate pair. Write the character itself.")
    if isinstance(node, nodes.Tuple) and any(isinstance(each, nodes.NSRef) for each in node.items):
        raise ExpressionError("A field of a namespace needs a `{% set %}` of its own.")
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
        callable = "`range`, `namespace` and `uuid`"
        raise ExpressionError(f"`{path_of(call.node)}(…)` is a call, and only {callable} can be called. Use a filter.")


def _lone_expression(tree: nodes.Template) -> tuple[tuple[nodes.Node, ...], nodes.Expr | None]:
    """The statements that only set variables, and the one expression after them."""
    parts = _parts(tree.body)
    # A YAML block scalar ends in a newline that its author did not mean as text.
    if parts and isinstance(parts[-1], nodes.TemplateData) and parts[-1].data == "\n":
        parts.pop()
    match parts:
        case [*before, nodes.Expr() as only] if not isinstance(only, nodes.TemplateData):
            prelude = tuple(each for each in before if not isinstance(each, nodes.TemplateData))
            if not before or (prelude and all(map(_is_silent, before)) and all(map(_sets, prelude))):
                return prelude, only
    return (), None


def _parts(statements: list[nodes.Node]) -> list[nodes.Node]:
    return [part for each in statements for part in (each.nodes if isinstance(each, nodes.Output) else [each])]


def _is_silent(part: nodes.Node) -> bool:
    """Whether it writes nothing but white space."""
    match part:
        case nodes.TemplateData():
            return part.data.isspace()
        case nodes.If() | nodes.For():
            return all(map(_is_silent, _parts([*part.body, *getattr(part, "elif_", ()), *part.else_])))
    return isinstance(part, nodes.Assign | nodes.AssignBlock)


def _sets(part: nodes.Node) -> bool:
    return isinstance(part, nodes.Assign | nodes.AssignBlock) or part.find(nodes.Assign) is not None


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
