"""Tests of a value whose fields vary, such as an error.

A comparison that reads a field which is not there is neither true nor false, as with null in SQL. So it does not hold,
nor does `not` of it, but the other side of an `or` still can.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, reduce

from jinja2 import nodes

from stockpot.language.expressions.budget import Budget
from stockpot.language.expressions.evaluate import run
from stockpot.language.expressions.filters import FORGIVING
from stockpot.language.expressions.routines import Frame, Routine
from stockpot.language.expressions.statements import routine_of
from stockpot.language.expressions.syntax import parse
from stockpot.values import Json


def holds_despite_lacks(test: str | bool, names: Mapping[str, Json], varying: tuple[str, ...], budget: Budget) -> bool:
    """`varying` names such values."""
    return test if isinstance(test, bool) else bool(run(_routine(test, varying), Frame(test, names, budget, False)))


@lru_cache(maxsize=2_000)
def _routine(source: str, varying: tuple[str, ...]) -> Routine:
    template = parse(source)
    variables = {each.name for each in template.tree.find_all(nodes.Name) if each.ctx == "store"}
    only = template.only and _known_to_be(True, template.only, {*varying, *variables})
    return routine_of(replace(template, only=only))


def _known_to_be(verdict: bool, test: nodes.Expr, roots: set[str]) -> nodes.Expr:
    if isinstance(test, nodes.Not):
        return _known_to_be(not verdict, test.node, roots)
    if isinstance(test, nodes.And | nodes.Or):
        join = nodes.And if isinstance(test, nodes.And) == verdict else nodes.Or
        return join(_known_to_be(verdict, test.left, roots), _known_to_be(verdict, test.right, roots))
    guards = [nodes.Test(field, "defined", [], [], None, None) for field in _fields_in(test, roots)]
    return reduce(lambda rest, guard: nodes.And(guard, rest), guards, test if verdict else nodes.Not(test))


def _fields_in(node: nodes.Node, roots: set[str]) -> Iterator[nodes.Node]:
    """Those that it cannot do without."""
    owner = node
    while isinstance(owner, nodes.Getattr | nodes.Getitem) and not isinstance(getattr(owner, "arg", 0), nodes.Slice):
        owner = owner.node
    if isinstance(owner, nodes.Name) and owner.name in roots:
        yield node
    elif isinstance(node, nodes.CondExpr):
        yield from _fields_in(node.test, roots)
    elif not (isinstance(node, nodes.Filter | nodes.Test) and node.name in FORGIVING):
        for child in node.iter_child_nodes():
            yield from _fields_in(child, roots)
