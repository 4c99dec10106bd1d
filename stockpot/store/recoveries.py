"""Which live runs may have their workflows started again. The row says so first, so that only one process does it."""

import time
from dataclasses import replace

from sqlalchemy import Connection, delete, update

from stockpot.engine.state import derive_key
from stockpot.engine.step import Event
from stockpot.events import ENDED, RecoveryReason
from stockpot.store import events, runs
from stockpot.store import tables as t
from stockpot.store.sql import AnyRow
from stockpot.wire.protocol import Recovery

TRIES = 5
"""How often a run is started again without getting a step further."""

_TIME_TO_START = 10.0


def is_unchanged(run: AnyRow, seen: AnyRow) -> bool:
    """Whether what was learnt of Temporal after reading `seen` still bears on the run."""
    same = all(getattr(run, name) == getattr(seen, name) for name in ("attempt", "execution", "recovery"))
    return same and run.status not in ENDED


def grant(db: Connection, seen: AnyRow, wanted: Recovery, trouble: str | None) -> AnyRow | None:
    """Gives the run, unless another process was first."""
    run = runs.get(db, None, seen.id)
    if not is_unchanged(run, seen) or (run.recovery and run.recovery.replaces == wanted.replaces):
        return None
    recovery = replace(wanted, salvage=(run.recovery and run.recovery.salvage) or wanted.salvage)
    changes = {"recovery": recovery, "recoveries": run.recoveries + (wanted.reason != "upgrade")}
    runs.change(db, run.id, start_after=time.time() + run.recoveries**2, trouble=trouble, **changes)
    return runs.get(db, None, run.id)


def grant_all(db: Connection) -> int:
    """Temporal may have lost anything, or be another one. Gives the number of live runs."""
    db.execute(delete(t.home))
    db.execute(update(t.schedules).values(is_synced=False))
    db.execute(update(t.deliveries).where(t.deliveries.c.state == "pending").values(started=False))
    # A restored child that has not started is its parent's to start.
    may_start = t.runs.c.execution.is_not(None) | t.runs.c.parent_attempt.is_distinct_from(0)
    live = update(t.runs).where(t.runs.c.status.in_(runs.LIVE), may_start)
    return db.execute(live.values(recovery=Recovery("restore"), start_after=time.time())).rowcount


def take_turn(db: Connection, seen: AnyRow) -> bool:
    """Whether this process is the one to start it now."""
    run = runs.get(db, None, seen.id)
    if is_due := is_unchanged(run, seen) and run.start_after is not None and run.start_after <= time.time():
        runs.change(db, run.id, start_after=time.time() + _TIME_TO_START)
    return is_due


def mark_started(db: Connection, seen: AnyRow) -> None:
    if is_unchanged(runs.get(db, None, seen.id), seen):
        runs.change(db, seen.id, start_after=None)


def note_trouble(db: Connection, seen: AnyRow, trouble: str | None) -> None:
    run = runs.get(db, None, seen.id)
    if is_unchanged(run, seen) and run.step == seen.step:
        runs.change(db, run.id, trouble=trouble)


def log(db: Connection, run: AnyRow, reason: RecoveryReason, execution: str) -> None:
    fields = {"executionId": run.id, "reason": reason, "attempt": run.attempt}
    event = Event(derive_key("recovered", execution), "execution-recovered", time.time(), fields)
    runs.change(db, run.id, last_seq=events.append(db, run.id, run.last_seq, events.unrecorded(db, run.id, [event])))
