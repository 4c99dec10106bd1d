"""The places where a recipe looks something up, such as `nodes.fetch.rows.0`."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from jinja2 import nodes

from stockpot.errors import ExpressionError
from stockpot.language.expressions import parse, templates_in
from stockpot.language.plan import PlanNode
from stockpot.values import Json, Path

_GUARDS = ("default", "d", "defined", "undefined")


@dataclass(frozen=True)
class Site:
    path: Path
    """Of the template, in the recipe."""
    keys: Path
    """The name, and the keys that are written out after it."""
    is_guarded: bool
    """Whether the template allows for a missing value."""

    @classmethod
    def within(cls, value: Json, path: Path, guards: Collection[Path] = ()) -> Iterator["Site"]:
        for at, source in templates_in(value, path):
            chains = _chains_in(source)
            tested = {keys[:2] for keys, is_guarded in chains if is_guarded}
            for keys in dict.fromkeys(keys for keys, _ in chains):
                yield cls(at, keys, keys[:2] in tested or keys[:2] in guards)


def sites_of(node: PlanNode, path: Path) -> Iterator[Site]:
    """What a node's `if` tests for is taken to be there in its `with`."""
    asked = list(Site.within(node.when, (*path, "if")))
    yield from asked
    yield from Site.within(node.templates["throttle"], (*path, "throttle"))
    yield from Site.within(node.templates["pending"], (*path, "pending"))
    yield from Site.within(node.settings, (*path, "with"), {site.keys[:2] for site in asked if site.is_guarded})


def _chains_in(source: str) -> list[tuple[Path, bool]]:
    try:
        template = parse(source)
    except ExpressionError:
        return []
    chains = list(_chains(template.tree, False))
    # A variable may hold what is missing, so a guard on the variable guards what it was set to.
    tested = {keys[0] for _, keys, is_guarded in chains if is_guarded}
    for each in reversed(list(template.tree.find_all(nodes.Assign))):
        if isinstance(each.target, nodes.Name) and each.target.name in tested:
            chains += (more := list(_chains(each.node, True)))
            tested.update(keys[0] for _, keys, is_guarded in more if is_guarded)
    return [(keys, is_guarded) for name, keys, is_guarded in chains if id(name) in template.outside]


def _chains(node: nodes.Node, is_guarded: bool) -> Iterator[tuple[nodes.Name | None, Path, bool]]:
    if keys := _keys(node):
        yield node if isinstance(node, nodes.Name) else node.find(nodes.Name), keys, is_guarded
        return
    guarded = node.node if isinstance(node, nodes.Filter | nodes.Test) and node.name in _GUARDS else None
    passed_on = node.node if is_guarded and isinstance(node, nodes.Getattr | nodes.Getitem) else None
    for child in node.iter_child_nodes():
        yield from _chains(child, child is guarded or child is passed_on)


def _keys(node: nodes.Node) -> Path:
    match node:
        case nodes.Name():
            return (node.name,)
        case nodes.Getattr(attr=key) | nodes.Getitem(arg=nodes.Const(value=str(key) | int(key))):
            owner = _keys(node.node)
            return owner and (*owner, key)
    return ()
