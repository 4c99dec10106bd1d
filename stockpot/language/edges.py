"""Reads `after`, and checks that each edge leaves a node and a slot that exist."""

from collections.abc import Collection, Mapping
from itertools import chain

from stockpot.language.catalogue import Catalogue
from stockpot.language.controls import CONTROLS, SLOT_ALIASES
from stockpot.language.plan import ERROR_SLOT, Edge
from stockpot.language.recipe import NodeDefinition
from stockpot.language.report import Report
from stockpot.values import Json, Path, dotted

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
                hint = report.suggest(slot, chain.from_iterable(_slots_of(definition)))
                if definition.use == "race" and slot in (definition.nodes or ()):
                    hint = f" Only a node that no other comes after can win a race.{hint}"
                report.error(at, f"{subject}, but `{source}` has no slot `{slot}`.{hint}")
        edges[source, slot] = Edge(source=source, slot=slot or None)
    return list(edges.values())


def _slots_of(node: NodeDefinition) -> list[Collection[str]]:
    cases = node.settings.get("cases") if node.use == "switch" else None
    fixed = CONTROLS[node.use].slots if node.use in CONTROLS else ()
    ends = _ends_of(node.nodes or {}) if node.use == "race" else ()
    return [cases if isinstance(cases, dict) else (), ends, fixed, node.catch, (ERROR_SLOT,)]


def _ends_of(written: dict[str, Json]) -> list[str]:
    """Of a body that has not been read yet."""
    afters = (node.get("after", []) for node in written.values() if isinstance(node, dict))
    edges = chain.from_iterable(after if isinstance(after, list) else [after] for after in afters)
    sources = {str(edge).partition(".")[0] for edge in edges}
    return [id for id in written if id not in sources]
