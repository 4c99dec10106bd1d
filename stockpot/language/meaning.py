"""Whether two versions of a node would do the same, however they are written.

When in doubt the answer is no: a node that is wrongly kept would hand on a result that its new text does not give.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import groupby
from typing import Annotated

from jinja2 import nodes
from pydantic import TypeAdapter, ValidationError

from stockpot.errors import BadValue, ExpressionError
from stockpot.language.catalogue import ComponentSpec
from stockpot.language.controls import CONTROLS, Delay
from stockpot.language.expressions import is_template, parse, reads_of, templates_in
from stockpot.language.plan import PlanNode
from stockpot.values import Json
from stockpot.values.durations import parse_duration

# What does not bear on a result that the node already has.
_INCIDENTAL = {"foreach": ("concurrency", "batch"), "loop": ("max", "every")}
_IGNORE_DATA = ("set", "fail", "foreach", "wait", "agent", "llm")
_SYNONYMS = {"d": "default", "count": "length", "e": "escape"}
_DURATION = ["number", "string"]


def same_meaning(old: PlanNode, new: PlanNode) -> bool:
    """Leaves out their bodies, and what only says how to run them: `name`, `retry`, `timeout`, `queue` and the like."""
    return old is new or (
        old.use == new.use
        and same_template(old.when, new.when)
        and _form(old.parse and old.parse.model_dump()) == _form(new.parse and new.parse.model_dump())
        and _same_settings(old, new)
        and _request_of(old) == _request_of(new)
        and same_template(_ends_by(old), _ends_by(new))
        and _same_edges(old, new)
    )


def same_question(old: PlanNode, new: PlanNode) -> bool:
    """Of two conversations: whether the new one can go on from the old one's rounds, whose calls have had effects."""
    same_tools = same_template(old.settings.get("tools"), new.settings.get("tools"))
    return same_template(old.when, new.when) and _same_edges(old, new) and same_tools


def same_catch(old: PlanNode, new: PlanNode) -> bool:
    return list(old.catch) == list(new.catch) and same_template(old.catch, new.catch)


def same_template(old: Json, new: Json) -> bool:
    return old is new or _form(old) == _form(new)


def durations_in(spec: ComponentSpec, settings: dict[str, Json]) -> list[str]:
    properties = spec.settings.get("properties", {})
    return [key for key in settings if _takes_duration(properties.get(key, {}))]


def defaults_in(spec: ComponentSpec, settings: dict[str, Json]) -> list[str]:
    """The settings that are written out with the value that they would have anyway."""
    durations = durations_in(spec, settings)

    def form(key: str, value: Json) -> object:
        return _form(_in_seconds(value) if key in durations else value)

    written = (key for key in settings if key in spec.defaults and not any(templates_in(settings[key])))
    return [key for key in written if form(key, settings[key]) == form(key, spec.defaults[key])]


def _ends_by(node: PlanNode) -> Json:
    return node.tested_by and [node.tested_by.done, node.tested_by.failed]


def _request_of(node: PlanNode) -> Json:
    """As much of its operation as it uses, so that a new parameter in the document does not make it send again."""
    if not (node.activity and (operation := node.activity.operation)):
        return None
    used = {
        key: each.model_dump(exclude={"required"}) for key, each in operation.parameters.items() if key in node.settings
    }
    connection = node.settings.get("connection")
    server = None if connection and not is_template(connection) else operation.server
    return used, server, operation.model_dump(exclude={"parameters", "server", "needs_body"})


def _takes_duration(schema: Json) -> bool:
    return schema.get("type") == _DURATION or any(map(_takes_duration, schema.get("anyOf", ())))


def _in_seconds(value: Json) -> Json:
    try:
        return parse_duration(value)
    except BadValue:
        return value


def _same_edges(old: PlanNode, new: PlanNode) -> bool:
    edges = {(edge.source, edge.slot) for edge in new.after}
    if edges != {(edge.source, edge.slot) for edge in old.after} or (len(edges) > 1 and old.join != new.join):
        return False
    # The outputs of several sources are merged in the order written.
    return _sources(old) == _sources(new) or not _reads_data(new)


def _sources(node: PlanNode) -> list[str]:
    return [source for source, _ in groupby(edge.source for edge in node.after)]


def _reads_data(node: PlanNode) -> bool:
    if any(read.name == "data" for read in reads_of([node.when, node.settings, _ends_by(node)])):
        return True
    if node.activity:
        return node.activity.reads_data
    return "input" not in node.settings if node.use in ("include", "call") else node.use not in _IGNORE_DATA


def _same_settings(old: PlanNode, new: PlanNode) -> bool:
    if old.conversation or new.conversation:
        return same_template(*(node.settings | {"max_rounds": None} for node in (old, new)))
    if not (old.activity and new.activity):
        same_order = new.use != "switch" or list(old.settings["cases"]) == list(new.settings["cases"])
        return same_order and same_template(_of_control(old), _of_control(new))
    # A plan from an earlier release names no durations or defaults, so each side makes use of what the other knows.
    durations = {*old.activity.durations, *new.activity.durations}
    before, after = (_of_activity(node, durations) for node in (old, new))
    return (
        set(old.activity.defaults).issuperset(before.keys() - after.keys())
        and set(new.activity.defaults).issuperset(after.keys() - before.keys())
        and all(same_template(before[key], after[key]) for key in before.keys() & after.keys())
    )


def _of_activity(node: PlanNode, durations: set[str]) -> dict[str, Json]:
    settings = {key: _in_seconds(value) if key in durations else value for key, value in node.settings.items()}
    if node.use == "http" and not is_template(method := settings.get("method") or _usual_method(settings)):
        settings["method"] = str(method).upper()
    return settings


def _usual_method(settings: dict[str, Json]) -> str | None:
    """What `http` chooses, unless that depends on an expression."""
    contents = [*map(settings.get, ("form", "multipart", "body")), settings.get("callback") or None]
    if "json" in settings:
        return "POST"
    if any(map(is_template, contents)) or isinstance(settings.get("callback"), str):
        return None
    return "GET" if contents == [None] * len(contents) else "POST"


def _of_control(node: PlanNode) -> dict[str, Json]:
    """The settings as the control reads them, with its defaults filled in."""
    settings, fields = {}, CONTROLS[node.use].model_fields if node.use in CONTROLS else {}
    for name, field in fields.items():
        key = field.alias or name
        # Without `input`, a recipe is given `data`, which is not the same as null.
        if key in _INCIDENTAL.get(node.use, ()) or (key not in node.settings and key == "input"):
            continue
        value = node.settings.get(key, field.default)
        if not any(templates_in(value)):
            with suppress(ValidationError):
                reader = _reader(node.use, name)
                value = reader.dump_python(reader.validate_python(value), mode="json")
        settings[key] = value
    if node.use == "foreach":
        settings["as"] = settings["as"] or "item"
    if node.use == "delay" and isinstance(settings["seconds"], float) and not (settings["for"] or settings["until"]):
        seconds = Delay(seconds=settings["seconds"]).clamped_seconds if settings["for"] is None else 0.0
        settings |= {"for": seconds, "seconds": float(fields["seconds"].default)}
    return settings


@cache
def _reader(use: str, name: str) -> TypeAdapter[Json]:
    field = CONTROLS[use].model_fields[name]
    shape: Json = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    return TypeAdapter(shape)


def _form(value: Json) -> object:
    """Equal for values that mean the same. Python alone would take `1` for `true`."""
    if isinstance(value, dict):
        return frozenset((key, _form(item)) for key, item in value.items())
    if isinstance(value, list):
        return list, *map(_form, value)
    if is_template(value):
        with suppress(ExpressionError):
            template = parse(value)
            if template.only is None:
                return _tree_form(template.tree)
            result = _result_form(template.only)
            return (nodes.Assign, _tree_form(list(template.prelude)), result) if template.prelude else result
    return type(value), value


def _result_form(node: nodes.Node) -> object:
    """For an expression whose value is handed on as it is, so that no filter can see the order of its keys."""
    if isinstance(node, nodes.Dict):
        keys = [pair.key.value for pair in node.items if isinstance(pair.key, nodes.Const)]
        if len({key for key in keys if isinstance(key, str)}) == len(node.items):
            return frozenset(zip(keys, (_result_form(pair.value) for pair in node.items), strict=True))
    if isinstance(node, nodes.List | nodes.Tuple):
        return list, *map(_result_form, node.items)
    return _tree_form(node)


def _tree_form(node: Json) -> object:
    match node:
        case nodes.Const(value=value):
            return type(value), value
        case nodes.Getattr():
            return nodes.Getitem, _tree_form(node.node), (str, node.attr)
        case nodes.Getitem():
            return nodes.Getitem, _tree_form(node.node), _tree_form(node.arg)
        case nodes.List() | nodes.Tuple():
            return list, *map(_tree_form, node.items)
        case nodes.Filter() | nodes.Test():
            name = _SYNONYMS.get(node.name, node.name)
            return type(node), name, _tree_form([node.node, *node.args]), frozenset(map(_tree_form, node.kwargs))
        case nodes.Output():
            return nodes.Output, *_parts(node.nodes)
        case nodes.Node():
            return type(node), *(_tree_form(field) for _, field in node.iter_fields())
        case list():
            return tuple(map(_tree_form, node))
    return type(node), node


def _parts(parts: Iterable[Json]) -> Iterator[object]:
    """A comment cuts the text around it in two."""
    for is_text, run in groupby(parts, lambda part: isinstance(part, nodes.TemplateData)):
        alike = list(run)
        yield from ["".join(part.data for part in alike)] if is_text else map(_tree_form, alike)
