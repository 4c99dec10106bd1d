"""A run one graph at a time, without its values: what the console draws."""

from collections import defaultdict
from contextlib import suppress

from sqlalchemy import Connection, select

from stockpot import api
from stockpot.errors import NotFound
from stockpot.events import ENDED
from stockpot.language import paths
from stockpot.language.plan import Graph
from stockpot.store import runs, views
from stockpot.store.sql import AnyRow
from stockpot.store.tables import nodes

_MOST_PRESSING_FIRST = ("failed", "paused", "retrying", "running", "pending", "canceled", "undone", "completed")


def graph(db: Connection, tenant: str, run_id: str, scope: str) -> Graph:
    plan = runs.plan_of(db, runs.get(db, tenant, run_id))
    if not (path := scope.strip(".")):
        return plan.program.graph
    owner = None if plan.flaw_of(path) else plan.trail(path)[-1]
    if owner and owner.conversation and path.endswith("]"):
        its = select(nodes.c.path).where(nodes.c.owner_id == run_id, nodes.c.scope == f"{path}.")
        return owner.conversation.parts.get(paths.split(db.scalar(its) or "")[1]) or Graph(nodes={})
    if found := owner and (plan.body_of(owner) or owner.undo):
        return found
    raise NotFound(f"`{path}` is not a node with a body.", code="node_not_found")


def glances(db: Connection, tenant: str, run_id: str, scope: str) -> api.Glances:
    """With all that is drawn beside the scope's nodes: those of its `finally`, and the undos of both."""
    run = runs.get(db, tenant, run_id)
    prefixes, undos = [scope], []
    with suppress(NotFound):
        drawn = graph(db, tenant, run_id, scope)
        undos = _undos(drawn, scope)
        if drawn.last:
            prefixes.append(f"{scope}{paths.FINALLY}.")
            undos += _undos(drawn.last, prefixes[-1])
    its = select(nodes.c.path, nodes.c.glance).where(nodes.c.owner_id == run_id)
    rows = [*db.execute(its.where(nodes.c.scope.in_(prefixes)))]
    rows += db.execute(its.where(nodes.c.path.in_(undos))) if undos else []
    return api.Glances(nodes={row.path: row.glance for row in rows}, last_seq=run.last_seq, cleanup=_cleanup(db, run))


def _undos(graph: Graph, prefix: str) -> list[str]:
    return [paths.undo_of(prefix + id) for id, node in graph.nodes.items() if node.undo]


def _cleanup(db: Connection, run: AnyRow) -> api.Cleanup | None:
    if run.status in ENDED or run.kind == "agent" or not runs.plan_of(db, run).cleans_up:
        return None
    standing = runs.value(db, run.id, "standing")
    if not standing or standing.forced or not (standing.failure or standing.canceled):
        return None
    return api.Cleanup(after="failed" if standing.failure else "canceled", error=views.error(standing.failure))


def items(db: Connection, tenant: str, run_id: str, path: str, first: int, limit: int) -> api.Items:
    body = graph(db, tenant, run_id, path)
    prefixes = [paths.body_prefix(path, index) for index in range(first, first + limit)]
    statuses: dict[str, list[str]] = defaultdict(list)
    its = select(nodes.c.scope, nodes.c.status).where(nodes.c.owner_id == run_id)
    for row in db.execute(its.where(nodes.c.scope.in_(prefixes))):
        statuses[row.scope].append(row.status)
    for undo in _undos(body, ""):
        for row in db.execute(its.where(nodes.c.path.in_([prefix + undo for prefix in prefixes]))):
            statuses[paths.split(row.scope[:-1])[0]].append("undone" if row.status == "completed" else row.status)
    stuck = its.where(nodes.c.scope > f"{path}[", nodes.c.scope < f"{path}[~", nodes.c.status.in_(["failed", "paused"]))
    indexes = {int(row.scope[len(path) + 1 :].partition("]")[0]) for row in db.execute(stuck.limit(200))}
    shown = [_status(statuses[prefix], len(body.nodes)) for prefix in prefixes]
    return api.Items(items=shown, attention=sorted(indexes)[:30])


def _status(of_nodes: list[str], size: int) -> str:
    if 0 < len(of_nodes) < size:
        of_nodes = [*of_nodes, "running"]
    return next(
        (status for status in _MOST_PRESSING_FIRST if status in of_nodes), "completed" if of_nodes else "pending"
    )
