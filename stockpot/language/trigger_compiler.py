"""Compiles a recipe's `triggers`."""

import difflib
from collections.abc import Mapping

from stockpot.events import RUN_EVENTS
from stockpot.language.paths import without_indexes
from stockpot.language.plan import Graph, Program, Trigger
from stockpot.language.recipe import TriggerDefinition
from stockpot.language.references import View, as_predicate, check_templates
from stockpot.language.report import Report
from stockpot.values import Json, dotted


def compile_trigger(report: Report, id: str, written: Json, graph: Graph, view: View) -> Trigger | None:
    path = ("triggers", id)
    trigger = report.read(TriggerDefinition, written, path)
    if trigger is None:
        return None
    when = as_predicate(report, trigger.when, (*path, "if"))
    view = View(("input", "nodes", "run", "now", "uuid", "event"), view.levels)
    check_templates(report, {"if": when, "input": trigger.input}, path, view)
    if trigger.on not in RUN_EVENTS and (near := difflib.get_close_matches(trigger.on, RUN_EVENTS, 1, 0.85)):
        report.warn((*path, "on"), f"{dotted(path)} waits for an event named `{trigger.on}`. Did you mean `{near[0]}`?")
    if trigger.node is not None and (flaw := node_flaw(report, trigger.node, graph, {})):
        report.error((*path, "node"), f"{dotted(path)} watches `{trigger.node}`, but {flaw}")
    return Trigger(
        on=trigger.on,
        node=trigger.node,
        when=when,
        run=trigger.run,
        input=trigger.input if "input" in trigger.model_fields_set else {},
        max=trigger.max,
        wait=trigger.wait,
    )


def node_flaw(report: Report, path: str, graph: Graph, included: Mapping[str, Program]) -> str | None:
    """What lies inside a recipe that is not among `included` is taken on trust."""
    nodes, where = graph.members, "there"
    for id in without_indexes(path).split("."):
        if id not in nodes:
            return f"there is no node `{id}` {where}.{report.suggest(id, nodes)}"
        body, undo = nodes[id].body, nodes[id].undo
        if nodes[id].use == "include":
            if (name := str(nodes[id].settings.get("recipe"))) not in included:
                break
            body, where = included[name].graph, f"there in `{name}`"
        parts = conversation.nodes if (conversation := nodes[id].conversation) else {}
        nodes = (body.members if body else parts) | (undo.nodes if undo else {})
    return None
