"""Closes a run whose workflow is gone, with the events that it would have written."""

import time
from dataclasses import replace

from sqlalchemy import Connection

from stockpot.engine.state import Ending, derive_key
from stockpot.engine.step import Event, NodeRecord
from stockpot.events import ENDED
from stockpot.store import endings, events, inbox, keyed_events, nodes, runs, throttles
from stockpot.store.agents import runs as agents

_CANNOT_CLEAN_UP = (
    "It cannot clean up, as its workflow is not running. If Temporal has lost it, run `stockpot db recover`. "
    "`cancel` with `force` ends it as it is."
)


def must_clean_up(db: Connection, id: str) -> bool:
    """Whether a `cancel` has to wait for a workflow, because only that can run undos and `finally`."""
    run = runs.get(db, None, id)
    if run.kind != "recipe" or run.execution is None or run.status in ENDED or inbox.is_forced(db, id):
        return False
    plan = runs.plan_of(db, run)
    return plan.main in plan.slow_to_cancel


def cancel(db: Connection, id: str, attempt: int) -> None:
    """Temporal has no running workflow to ask."""
    if not must_clean_up(db, id):
        close(db, id, attempt, Ending("canceled"))
    elif (run := runs.get(db, None, id)).attempt == attempt and not run.trouble:
        runs.change(db, id, trouble=_CANNOT_CLEAN_UP)


def close(db: Connection, id: str, attempt: int, ending: Ending) -> list[str]:
    """Gives the runs that now have something in their inbox."""
    run, now = runs.get(db, None, id), time.time()
    if run.attempt != attempt or run.status in ENDED:
        return []
    if run.kind == "agent":
        return agents.end(db, id, ending.status, ending.error)
    graph = runs.plan_of(db, run).program.graph
    top = {row.path for row in nodes.summaries(db, [id])}
    unfinished = {path: NodeRecord(path, node.name, node.use) for path, node in graph.nodes.items() if path not in top}
    unfinished |= nodes.records(db, id, "pending", "running", "retrying", "paused")
    nodes.save(db, id, [replace(record, status="canceled", finished_at=now) for record in unfinished.values()], {})
    reason = ending.error.message if ending.error else "The run was canceled."
    log = [
        Event(derive_key(attempt, "ended", path), "node-canceled", now, {"nodeId": path, "reason": reason})
        for path in unfinished
    ]
    last_seq = events.append(db, id, run.last_seq, [*log, endings.last_event(db, run, ending, now)])
    throttles.leave(db, id, [path for path, record in unfinished.items() if record.attempts])
    unheard = keyed_events.held_by(db, id)
    return endings.end(db, run, ending, last_seq, now) + keyed_events.give_back(db, id, unheard)
