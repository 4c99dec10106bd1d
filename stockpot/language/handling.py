"""Compiles the tests that a node puts to what comes of it: `catch`, `retry.if` and those in `pending`."""

import re

from stockpot.language.controls import slots_of
from stockpot.language.pending import compile_pending
from stockpot.language.plan import ERROR_SLOT, PlanNode
from stockpot.language.recipe import IDENTIFIER, NodeDefinition
from stockpot.language.references import View, as_predicate, check_templates
from stockpot.language.report import Report
from stockpot.values import Json, Path, dotted


def compile_handling(report: Report, compiled: PlanNode, node: NodeDefinition, path: Path, view: View) -> None:
    def test(written: Json, *place: str) -> Json:
        predicate = as_predicate(report, written, (*path, *place))
        check_templates(report, predicate, (*path, *place), view.having("error"))
        return predicate

    compile_pending(report, compiled, path, view)
    if node.retry and "when" in node.retry.model_fields_set:
        compiled.retry = node.retry.model_copy(update={"when": test(node.retry.when, "retry", "if")})
    for slot, written in node.catch.items():
        if flaw := _flaw(slot, compiled):
            message = f"{dotted(path)}.catch cannot name a case `{slot}`: {flaw}"
            report.error((*path, "catch", slot), message, at_key=True)
        compiled.catch[slot] = test(written, "catch", slot)


def _flaw(slot: str, node: PlanNode) -> str | None:
    if not re.fullmatch(IDENTIFIER, slot):
        return 'use letters, digits and `_`, as in `missing: "error.details.status == 404"`.'
    if slot == ERROR_SLOT:
        return "that is the slot for the failures that no case takes. Rename it."
    return "the node has that slot already. Rename it." if slot in slots_of(node) else None
