"""Reads `after`, and checks that each edge leaves a node and a slot that exist."""

from collections.abc import Collection, Mapping
from itertools import chain

from stockpot.language.catalogue import Catalogue
from stockpot.language.controls import CONTROLS, SLOT_ALIASES
from stockpot.language.plan import ERROR_SLOT, Edge
from stockpot.language.recipe import NodeDefinition
from stockpot.language.report import Report
from stockpot.values import Path, dotted

Siblings = Mapping[str, NodeDefinition | None]
"""The nodes of one graph. One that could not be read is None."""


def read_edges(
    report: Report, node: NodeDefinition, siblings: Siblings, path: Path, catalogue: Catalogue
) -> list[Edge]:
    edges: dict[tuple[str, str], Edge] = {}
    for index, written in enumerate(node.after):
        source, _, slot = written.partition(".")
        at, subject = (*path, "after", index), f"{dotted(path)} comes after `{written}`"
        if source not in siblings:
            report.error(at, f"{subject}, but there is no such node beside it.{report.suggest(source, siblings)}")
            continue
        if slot and (definition := siblings[source]) and (definition.use in CONTROLS or definition.use in catalogue):
            slot = SLOT_ALIASES.get(slot, slot) if definition.use == "condition" else slot
            if not any(slot in each for each in _slots_of(definition)):
                slots = chain.from_iterable(_slots_of(definition))
                report.error(at, f"{subject}, but `{source}` has no slot `{slot}`.{report.suggest(slot, slots)}")
        edges[source, slot] = Edge(source=source, slot=slot or None)
    return list(edges.values())


def _slots_of(node: NodeDefinition) -> list[Collection[str]]:
    cases = node.settings.get("cases") if node.use == "switch" else None
    fixed = CONTROLS[node.use].slots if node.use in CONTROLS else ()
    return [cases if isinstance(cases, dict) else (), fixed, (ERROR_SLOT,)]
