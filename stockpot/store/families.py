"""Which calls may open one another's sealed references."""

from itertools import pairwise

from sqlalchemy import Connection

from stockpot.language.plan import Plan
from stockpot.store import runs


def family_of(db: Connection, run_id: str, path: str) -> str | None:
    """The same for a run, its descendants and their restored copies.

    Any `run` key can post a recipe that includes or calls a stored one. Such a recipe belongs to no family, and each
    stored recipe that it uses begins one of its own, so that it can neither open a reference nor pass it to another.
    """
    family, run = None, runs.find(db, run_id)
    while run:
        plan, original = runs.plan_of(db, run), run.original_id or run.id
        if plan.program.version is None and not plan.program.may_read_secrets:
            include = _outermost_include(plan, path)
            return f"{original} {include}" if include else family
        # A child that was restored by itself has its original's parent.
        family, child = original, runs.find(db, original) if run.link and not run.parent_id else run
        if not (child and child.parent_id):
            break
        run, path = runs.find(db, child.parent_id), child.link.node or ""
    return family


def _outermost_include(plan: Plan, path: str) -> str | None:
    for depth, (node, inner) in enumerate(pairwise(plan.trail(path)), 1):
        if node.use == "include" and not node.is_undone_by(inner):
            return ".".join(path.split(".")[:depth])
    return None
