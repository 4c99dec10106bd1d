"""A run one graph at a time, without its values: what the console draws."""

from collections import defaultdict

from sqlalchemy import Connection, select

from stockpot import api
from stockpot.errors import NotFound
from stockpot.language import paths
from stockpot.language.plan import Graph
from stockpot.store import runs
from stockpot.store.tables import nodes

_MOST_PRESSING_FIRST = ("failed", "paused", "retrying", "running", "pending", "canceled", "completed")


def graph(db: Connection, tenant: str, run_id: str, scope: str) -> Graph:
    plan = runs.plan_of(db, runs.get(db, tenant, run_id))
    if not (path := scope.strip(".")):
        return plan.program.graph
    owner = None if plan.flaw_of(path) else plan.trail(path)[-1]
    if found := owner and (plan.body_of(owner) or owner.undo):
        return found
    raise NotFound(f"`{path}` is not a node with a body.", code="node_not_found")


def glances(db: Connection, tenant: str, run_id: str, scope: str) -> api.Glances:
    run = runs.get(db, tenant, run_id)
    rows = db.execute(select(nodes.c.path, nodes.c.glance).where(nodes.c.owner_id == run_id, nodes.c.scope == scope))
    return api.Glances(nodes={row.path: row.glance for row in rows}, last_seq=run.last_seq)


def items(db: Connection, tenant: str, run_id: str, path: str, first: int, limit: int) -> api.Items:
    size = len(graph(db, tenant, run_id, path).nodes)
    prefixes = [paths.body_prefix(path, index) for index in range(first, first + limit)]
    statuses: dict[str, list[str]] = defaultdict(list)
    its = select(nodes.c.scope, nodes.c.status).where(nodes.c.owner_id == run_id)
    for row in db.execute(its.where(nodes.c.scope.in_(prefixes))):
        statuses[row.scope].append(row.status)
    stuck = its.where(nodes.c.scope > f"{path}[", nodes.c.scope < f"{path}[~", nodes.c.status.in_(["failed", "paused"]))
    indexes = {int(row.scope[len(path) + 1 :].partition("]")[0]) for row in db.execute(stuck.limit(200))}
    return api.Items(items=[_status(statuses[prefix], size) for prefix in prefixes], attention=sorted(indexes)[:30])


def _status(of_nodes: list[str], size: int) -> str:
    if 0 < len(of_nodes) < size:
        of_nodes = [*of_nodes, "running"]
    return next(
        (status for status in _MOST_PRESSING_FIRST if status in of_nodes), "completed" if of_nodes else "pending"
    )
