"""Which calls may open one another's sealed references."""

from sqlalchemy import Connection, select

from stockpot import paths
from stockpot.language.plan import Plan
from stockpot.store import runs
from stockpot.store.sql import AnyRow
from stockpot.store.tables import checkpoints


def family_of(db: Connection, run_id: str, path: str) -> str | None:
    """The same for a run, its descendants and their restored copies.

    Any `run` key can post a recipe that includes or calls a stored one. Such a recipe belongs to no family, and each
    stored recipe that it uses begins one of its own, so that it can neither open a reference nor pass it to another.
    """
    family, run = None, runs.find(db, run_id)
    while run:
        plan, original = runs.plan_of(db, run), _original(db, run)
        if plan.program.version is None and not plan.program.may_read_secrets:
            include = _outermost_include(plan, path)
            return f"{original.id} {include}" if include else family
        family, child = original.id, run if run.parent_id else original
        if not child.parent_id:
            break
        run, path = runs.find(db, child.parent_id), child.link.node or ""
    return family


def _original(db: Connection, run: AnyRow) -> AnyRow:
    while run.restored_from:
        id = db.scalar(select(checkpoints.c.run_id).where(checkpoints.c.id == run.restored_from))
        if (earlier := runs.find(db, id) if id else None) is None:
            break
        run = earlier
    return run


def _outermost_include(plan: Plan, path: str) -> str | None:
    graph, steps = plan.program.graph, path.split(".")
    for depth, step in enumerate(steps[:-1], 1):
        node = graph.nodes.get(paths.without_indexes(step))
        if node and node.use == "include":
            return ".".join(steps[:depth])
        if not (node and node.body):
            break
        graph = node.body
    return None
