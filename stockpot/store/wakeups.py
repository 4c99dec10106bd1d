"""Tells a workflow that its inbox has something, once for any number of rows.

A run has at most one wake-up, which stands until the run has read everything. So a history grows with the run's own
reading, and not with what is sent to it.
"""

import time
from collections.abc import Collection

from sqlalchemy import Connection, bindparam, delete, exists, select, text, update

from stockpot.store.prepared import Prepared
from stockpot.store.sql import AnyRow
from stockpot.store.tables import commands, runs, wakeups

PATIENCE = 2.0
"""How long whoever asked for one has to send it, and the run to read, before the reconciler sends it."""

_LONGEST_AFTER_A_FAILURE = 5.0
_A_PASS = 200
_WANTS_TO_CANCEL = exists().where(
    commands.c.run_id == runs.c.id, commands.c.type == "cancel", commands.c.state.in_(["accepted", "delivered"])
)
_INSERT = "INSERT INTO wakeups (run_id, since, due_at) VALUES (:run_id, :since, :due_at) ON CONFLICT (run_id) DO"
_ADD, _RENEW = text(f"{_INSERT} NOTHING"), text(f"{_INSERT} UPDATE SET since = :since, due_at = :due_at")
_WITH_RUN = select(
    wakeups,
    runs.c.kind,
    runs.c.status,
    runs.c.attempt,
    (_WANTS_TO_CANCEL | (runs.c.status == "canceled")).label("cancels"),
).join(runs, runs.c.id == wakeups.c.run_id)
_CLEAR = Prepared(delete(wakeups).where(wakeups.c.run_id == bindparam("run")))


def ask(db: Connection, *run_ids: str, insist: bool = False) -> None:
    """`insist` is for what a run must hear of even while it is not reading."""
    times = {"since": time.time(), "due_at": time.time() + PATIENCE}
    db.execute(_RENEW if insist else _ADD, [{"run_id": id, **times} for id in run_ids])


def clear(db: Connection, run_id: str) -> None:
    _CLEAR.run(db, run=run_id)


def of_runs(db: Connection, run_ids: Collection[str]) -> list[AnyRow]:
    return list(db.execute(_WITH_RUN.where(wakeups.c.run_id.in_(run_ids))))


def due(db: Connection) -> list[AnyRow]:
    return list(db.execute(_WITH_RUN.where(wakeups.c.due_at <= time.time()).order_by(wakeups.c.due_at).limit(_A_PASS)))


def put_off(db: Connection, wakeup: AnyRow, *, was_sent: bool) -> None:
    """Each pause is as long as the wait so far, so a run that reads nothing for a year is sent 24 signals."""
    now = time.time()
    pause = max(now - wakeup.since, PATIENCE)
    same = (wakeups.c.run_id == wakeup.run_id, wakeups.c.since == wakeup.since)
    db.execute(
        update(wakeups).where(*same).values(due_at=now + (pause if was_sent else min(pause, _LONGEST_AFTER_A_FAILURE)))
    )


def missing(db: Connection) -> list[str]:
    """Runs with rows that a process of the first release wrote, and did not get to send."""
    waiting = select(commands.c.run_id).join(runs, runs.c.id == commands.c.run_id)
    waiting = waiting.where(commands.c.state == "accepted", commands.c.created_at < time.time() - PATIENCE)
    for_a_workflow = (runs.c.execution.is_not(None), (runs.c.kind == "recipe") | (commands.c.type == "nudge"))
    has_one = exists().where(wakeups.c.run_id == runs.c.id)
    return list(db.scalars(waiting.where(*for_a_workflow, ~has_one).distinct().limit(_A_PASS)))
