"""Which mail the `dedupe` after a `mailbox` node would drop, so that it is neither fetched nor counted.

Nothing is taken here. The `dedupe` alone does that, so a run that stops before it has used up no mail.
"""

import re
from dataclasses import dataclass, replace

from sqlalchemy import Connection, select

from stockpot.engine.step import Call
from stockpot.language import paths
from stockpot.language.expressions import is_template
from stockpot.language.plan import Graph, Plan, PlanNode
from stockpot.memory.marks import marks_of
from stockpot.store import runs
from stockpot.store.memory import entries, items, levels
from stockpot.store.memory.entries import Address
from stockpot.store.sql import in_batches
from stockpot.store.tables import seen


@dataclass(frozen=True)
class Dedupe:
    address: Address
    taker: str


def dedupes_after(db: Connection, call: Call) -> list[Dedupe]:
    prefix, id = paths.split(call.path)
    graph = _graph_of(runs.plan_of(db, runs.get(db, None, call.run_id)), prefix)
    if id not in graph.nodes or graph.nodes[id].parse:
        return []
    found = []
    for node in graph.nodes.values():
        if _takes_all_of(id, node):
            taker = items.taker_in_store(db, replace(call, path=prefix + node.id, component=node.use))
            key = str(node.settings.get("key") or taker.node)
            found.append(Dedupe(Address(call.tenant, call.recipe, key, "dedupe"), taker.id))
    return found


def still_wanted(db: Connection, dedupes: list[Dedupe], ids: list[str], now: float) -> set[str]:
    """That includes what a `dedupe` took in this very run, which it gives again when the run is retried."""
    by_mark = dict(zip(marks_of(ids), ids, strict=True))
    dropped = set(by_mark)
    for dedupe in dedupes:
        if (entry := entries.find(db, dedupe.address)) is None:
            return set(ids)
        is_held = seen.c.expires_at.is_(None) | (seen.c.expires_at > now)
        held = select(seen.c.mark).where(seen.c.memory == entry.memory, levels.EITHER, is_held)
        by_others = held.where(seen.c.taker != dedupe.taker)
        parts = in_batches(sorted(dropped))
        dropped = {mark for part in parts for mark in db.scalars(by_others.where(seen.c.mark.in_(part)))}
    return {id for mark, id in by_mark.items() if mark not in dropped}


def _graph_of(plan: Plan, prefix: str) -> Graph:
    graph, nothing = plan.program.graph, Graph(nodes={})
    for step in paths.without_indexes(prefix).split(".")[:-1]:
        graph = (plan.body_of(node) if (node := graph.members.get(step)) else None) or nothing
    return graph


def _takes_all_of(id: str, node: PlanNode) -> bool:
    """With a filter between them, the mail that it keeps from the `dedupe` would fill every call's `limit`."""
    if node.use != "dedupe" or node.settings.get("by") != "id" or is_template(node.settings.get("key")):
        return False
    names = [f"nodes.{id}", f"nodes['{id}']", f'nodes["{id}"]']
    names += ["data"] if [(edge.source, edge.slot) for edge in node.after] == [(id, None)] else []
    return re.sub(r"\s", "", str(node.settings.get("items"))) in [f"{{{{{name}}}}}" for name in names]
