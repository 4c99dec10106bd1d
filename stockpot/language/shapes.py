"""Checks the fields that expressions read against what inputs and outputs are declared to have."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from graphlib import TopologicalSorter

from stockpot.language.catalogue import Catalogue
from stockpot.language.lookups import Site, sites_of
from stockpot.language.paths import FINALLY, UNDO
from stockpot.language.plan import Graph, PlanNode, Program
from stockpot.language.report import Report
from stockpot.values import Json, Path, dotted

Shape = dict[str, "Shape"] | None
"""All the fields that a value has, or None if that is not known."""

ERROR: dict[str, Shape] = dict.fromkeys(("code", "message", "node", "details"))

_PASS_DATA_ON = ("condition", "switch", "delay", "emit", "checkpoint", "respond")
_OF_CONTROLS: dict[str, Shape] = {
    "approval": dict.fromkeys(("approved", "by", "at", "values")),
    "agent": dict.fromkeys(("message", "diff", "diffIsWhole", "runId")),
}
_DEEPEST = 8


def check_shapes(report: Report, program: Program, catalogue: Catalogue) -> None:
    declared = program.inputs
    input: Shape = (
        None if declared is None else {name: _of_schema(each, each, False) for name, each in declared.items()}
    )
    outputs = _check_graph(report, catalogue, program.graph, ("nodes",), {"input": input, "data": input}, ChainMap())
    for id, trigger in program.triggers.items():
        for site in Site.within({"if": trigger.when, "input": trigger.input}, ("triggers", id)):
            _check_site(report, site, {"input": input}, outputs)


def _check_graph(
    report: Report,
    catalogue: Catalogue,
    graph: Graph,
    path: Path,
    names: Mapping[str, Shape],
    outside: ChainMap[str, Shape],
) -> Mapping[str, Shape]:
    """`path` is where the graph's nodes are written."""
    outputs: ChainMap[str, Shape] = outside.new_child()
    anywhere = {"input": names["input"]}
    parents = {id: [edge.source for edge in node.after] for id, node in graph.nodes.items()}
    for id in TopologicalSorter(parents).static_order():
        node, at = graph.nodes[id], (*path, id)
        sources = {(edge.source, graph.nodes[edge.source].carries_error(edge.slot)) for edge in node.after}
        inflows = [ERROR if is_error else outputs[source] for source, is_error in sources] or [names.get("data")]
        data = inflows[0] if len(inflows) == 1 else None
        for site in sites_of(node, at):
            if site.path[len(at) :] != ("with", "until") or not node.body:  # that one looks at the body
                _check_site(report, site, {**names, "data": data}, outputs)
        for site in Site.within({key: node.templates[key] for key in ("catch", "retry")}, at):
            # A field that the error lacks only makes the test false.
            test = replace(site, is_guarded=True) if site.keys[0] == "error" else site
            _check_site(report, test, {**names, "data": data, "error": ERROR}, outputs)
        if node.body:
            inside = anywhere if node.use in ("foreach", "loop") else {**anywhere, "data": data}
            _check_graph(report, catalogue, node.body, (*at, "nodes"), inside, outputs)
        outputs[id] = output_of(node, data, catalogue)
        for site in sites_of(node.undo.nodes[UNDO], (*at, UNDO)) if node.undo else ():
            _check_site(report, site, {**anywhere, "data": outputs[id]}, outputs)
    for site in Site.within(graph.output, (*path[:-1], "output")):
        _check_site(report, site, anywhere, outputs)
    if graph.last:
        _check_graph(report, catalogue, graph.last, (*path[:-1], FINALLY), anywhere, outputs)
    return outputs


def passes_data_on(node: PlanNode) -> bool:
    return node.use in _PASS_DATA_ON and not (node.parse or node.activity)


def output_of(node: PlanNode, data: Shape, catalogue: Catalogue) -> Shape:
    if node.parse:
        return _of_schema(node.parse.json_schema, node.parse.json_schema, False)
    if passes_data_on(node):
        return data
    if node.body:
        return _of_literal(node.body.output) if node.use == "group" else None
    if node.use == "set":
        return _of_literal(node.settings.get("value"))
    if node.tested_by:
        return None
    if node.use not in catalogue:
        return _OF_CONTROLS.get(node.use)
    shape = _of_schema(catalogue[node.use].output, catalogue[node.use].output, True)
    return None if shape and "pending" in shape else shape  # its real output comes by callback


def _of_literal(value: Json) -> Shape:
    return {key: _of_literal(item) for key, item in value.items()} if isinstance(value, dict) else None


def _of_schema(schema: Json, root: Json, is_class: bool, depth: int = 0) -> Shape:
    """A class has only its fields. An object in a user's schema may have more, unless the schema says not."""
    if not isinstance(schema, dict) or depth > _DEEPEST:
        return None
    if is_class and isinstance(reference := schema.get("$ref"), str):
        return _of_schema(root.get("$defs", {}).get(reference.rpartition("/")[2]), root, is_class, depth + 1)
    properties = schema.get("properties")
    if not isinstance(properties, dict) or schema.get("additionalProperties", not is_class) is not False:
        return None
    return {name: _of_schema(each, root, is_class, depth + 1) for name, each in properties.items()}


def _check_site(report: Report, site: Site, names: Mapping[str, Shape], outputs: Mapping[str, Shape]) -> None:
    keys = [str(key) for key in site.keys]
    known = 2 if keys[0] == "nodes" else 1
    shape = outputs.get(keys[1]) if keys[0] == "nodes" and keys[1:] else names.get(keys[0])
    for place in range(known, len(keys)):
        if shape is None:
            return
        if keys[place] not in shape:
            owner = (
                "the recipe declares no such input"
                if keys[:place] == ["input"]
                else f"`{dotted(keys[:place])}` has no such field"
            )
            hint = report.suggest(keys[place], shape)
            message = f"{dotted(site.path)} reads `{dotted(keys[: place + 1])}`, but {owner}.{hint}"
            (report.warn if site.is_guarded else report.error)(site.path, message)
            return
        shape = shape[keys[place]]
