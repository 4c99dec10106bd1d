"""Rows, put together as the API shows them."""

from collections import defaultdict
from dataclasses import asdict

from sqlalchemy import Connection, bindparam, select

from stockpot import api
from stockpot.engine.state import Failure
from stockpot.events import ENDED
from stockpot.store import checkpoints, events, live_logs, nodes, runs, waits
from stockpot.store.agents import runners
from stockpot.store.packing import unpack
from stockpot.store.prepared import Among, Prepared
from stockpot.store.sql import AnyRow
from stockpot.store.tables import run_values

_VALUES = Prepared(
    select(run_values.c.run_id, run_values.c.input, run_values.c.output).where(
        run_values.c.run_id.in_(bindparam("ids"))
    )
)


def error(failure: Failure | None, *, is_agent: bool = False) -> api.Error | None:
    if failure is None:
        return None
    kind = failure.code if is_agent else None
    same = {name: getattr(failure, name) for name in ("code", "message", "stack", "details")}
    return api.Error(failure_kind=kind, node_id=failure.node, **same)


def wait(row: AnyRow) -> api.Wait:
    detail = {name: getattr(row.wait, name) for name in ("kind", "task_id", "expires_at", "event", "message", "form")}
    return api.Wait(run_id=row.run_id, node_id=row.path, key=row.wait.event_key, **detail)


def run(db: Connection, tenant: str, id: str, *, brief: bool = False) -> api.Run:
    return many_runs(db, [runs.get(db, tenant, id)], brief=brief)[0]


def many_runs(db: Connection, rows: list[AnyRow], *, brief: bool = False) -> list[api.Run]:
    """`brief` leaves out inputs and outputs, which can be large."""
    ids = [row.id for row in rows]
    started: dict[str, dict[str, api.NodeSummary]] = defaultdict(dict)
    for node in nodes.summaries(db, ids):
        started[node.owner_id][node.path] = node.glance
    waiting: dict[str, list[api.Wait]] = defaultdict(list)
    for row in waits.of_runs(db, ids):
        waiting[row.run_id].append(wait(row))
    children: dict[str, list[str]] = defaultdict(list)
    for parent_id, child_id in runs.child_ids(db, ids):
        children[parent_id].append(child_id)
    parents = runs.parent_ids(db, rows)
    agent_ids = [row.id for row in rows if row.kind == "agent"]
    fleet = runners.of_runs(db, agent_ids) if agent_ids else []
    values = {} if brief else {row.run_id: row for row in _VALUES.all(db, ids=Among(ids))}
    same = ("id", "kind", "recipe", "version", "status", "held", "attempt", "restored_from", "last_seq", "trouble")
    pending = api.NodeSummary()
    return [
        api.Run(
            **{name: getattr(row, name) for name in (*same, "created_at", "started_at", "finished_at")},
            input=None if brief else unpack(db, None, values[row.id].input),
            output=None if brief else unpack(db, None, values[row.id].output),
            error=error(row.error, is_agent=row.kind == "agent"),
            nodes={id: started[row.id].get(id, pending) for id in runs.plan_of(db, row).program.graph.nodes},
            cleanup_errors=list(filter(None, map(error, row.cleanup_errors or ()))),
            waits=waiting[row.id],
            parent_run_id=parents[row.id],
            trigger_id=row.link.trigger if row.link else None,
            child_run_ids=children[row.id],
            temporal_url=None,
            runners=[api.Runner.model_validate(runner) for runner in fleet if runner.run_id == row.id],
        )
        for row in rows
    ]


def search_runs(
    db: Connection, /, tenant: str, cursor: str | None, limit: int, *, brief: bool, **filters: str | None
) -> api.Runs:
    page = runs.search(db, tenant, cursor, limit, **filters)
    return api.Runs(runs=many_runs(db, page.items, brief=brief), next_cursor=page.next_cursor)


def node(db: Connection, tenant: str, run_id: str, path: str) -> api.Node:
    record, given = nodes.get(db, run_id, path, runs.plan_of(db, runs.get(db, tenant, run_id)).program.graph)
    attempts = [
        api.Attempt.model_validate({**asdict(attempt), "error": error(attempt.error)}) for attempt in record.history
    ]
    return api.Node.model_validate(
        nodes.glance_at(record)
        | {"node_id": path, "name": record.name, "type": record.use, "error": error(record.error), "attempts": attempts}
        | {"input": given and given.data, "settings": given and given.settings, "output": record.output}
        | {"logs": live_logs.of(db, run_id, record), "files": record.files}
    )


def event_page(db: Connection, tenant: str, run_id: str, after: int, limit: int) -> tuple[api.Events, bool]:
    """The page, and whether it reaches the end of a run that has ended."""
    row = runs.get(db, tenant, run_id)
    found = [
        api.Event(seq=event.seq, run_id=run_id, type=event.type, time=event.time, **event.fields)
        for event in events.after(db, run_id, after, limit)
    ]
    last_seq = found[-1].seq if found else min(after, row.last_seq)
    return api.Events(events=found, last_seq=last_seq), row.status in ENDED and last_seq >= row.last_seq


def checkpoint_list(db: Connection, rows: list[AnyRow]) -> list[api.Checkpoint]:
    children = checkpoints.children(db, [row.id for row in rows])
    return [
        api.Checkpoint(**row._mapping, children=[child.id for child in children if child.parent_id == row.id])
        for row in rows
    ]
