"""Settings that are a program's text, such as SQL or a command, in which what is inserted must stay a value.

Such a template renders to its parts: `["select * from ", {"identifier": "orders"}, " where id = ", {"value": 7}]`.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated

from jinja2 import nodes
from pydantic import WithJsonSchema

from stockpot.errors import BadValue, ExpressionError, LimitExceeded
from stockpot.language.expressions import Budget, is_template, parse, render
from stockpot.language.expressions.evaluate import render_parts
from stockpot.language.report import Report
from stockpot.values import Json, Path, dotted, limits, preview

Part = str | dict[str, Json]
Parts = list[Part]
BoundText = Annotated[str | list[Json], WithJsonSchema({"type": "string"})]
"""What the component gets: text with no template in it, its parts, or the parts for each item."""

Bound = Mapping[str, str | None]
"""A node's settings of this kind, each with the setting for whose items it is rendered, if any."""


def render_settings(
    templates: Mapping[str, Json], names: Mapping[str, Json], budget: Budget, urls: Collection[str], bound: Bound
) -> dict[str, Json]:
    return {
        key: render_parts(each, names, budget) if key in bound else render(each, names, budget, url=key in urls)
        for key, each in templates.items()
    }


def render_for_each(template: str, setting: str, items: Json, names: Mapping[str, Json], budget: Budget) -> Json:
    """With no item, it gives the template's own text."""
    if not isinstance(items, list):
        raise BadValue(f"with.{setting} is {preview(items)}, but should be a list.", code="invalid_settings")
    if len(items) > limits.FOREACH_ITEMS:
        most = f"the limit of {limits.FOREACH_ITEMS:,}"
        raise LimitExceeded(f"with.{setting} has {len(items):,} items, which is over {most}. Split it with `batch`.")
    if not items and is_template(template):
        return " ".join(part.data for part in parse(template).tree.find_all(nodes.TemplateData))
    rendered, seen = [], dict(names)
    for number, seen["item"] in enumerate(items, 1):
        try:
            rendered.append(render_parts(template, seen, budget))
        except ExpressionError as error:
            raise ExpressionError(f"Item {number} of with.{setting}: {error.message}") from None
    return rendered


def as_parts(rendered: Json) -> Parts:
    return [rendered] if isinstance(rendered, str) else rendered


def check_bound(report: Report, written: Json, path: Path) -> None:
    if isinstance(written, list | dict):  # or values could pass for its text
        report.error(path, f"{dotted(path)} should be one text, with `{{{{ … }}}}` where the values go.")
    elif is_template(written):
        try:
            tree = parse(written).tree
        except ExpressionError:
            return
        last = {id(part) for output in _outputs(tree) for part in output.nodes}
        if any(_quotes_a_name(each) and id(each) not in last for each in tree.find_all(nodes.Filter)):
            fix = "Write `{{ name | identifier }}`, or `{{ names | identifier }}` for a list."
            report.error(path, f"{dotted(path)}: `identifier` works only as the last filter of a `{{{{ … }}}}`. {fix}")


def _outputs(node: nodes.Node) -> Iterator[nodes.Output]:
    """Not those of a `set` block, whose text is a value."""
    for child in node.iter_child_nodes():
        if isinstance(child, nodes.Output):
            yield child
        elif not isinstance(child, nodes.AssignBlock):
            yield from _outputs(child)


def _quotes_a_name(filter: nodes.Filter) -> bool:
    is_mapped = filter.name == "map" and filter.args[:1] == [nodes.Const("identifier")]
    return filter.name == "identifier" or is_mapped


def outline(written: str) -> Parts:
    """For a check, the parts of a template that has only text and `{{ … }}`, with each value's last filter."""
    parts: Parts = []
    for statement in parse(written).tree.body:
        if isinstance(statement, nodes.Output):
            parts += map(_outline_of, statement.nodes)
        elif not isinstance(statement, nodes.Assign | nodes.AssignBlock):
            return []
    return parts


def _outline_of(part: nodes.Node) -> Part:
    if isinstance(part, nodes.TemplateData):
        return part.data
    last = part.name if isinstance(part, nodes.Filter) else None
    return {"identifier": ...} if last == "identifier" else {"value": ..., "filter": last}
