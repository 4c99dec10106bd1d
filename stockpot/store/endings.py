"""All that follows from a run's end, whether its workflow reported it or Temporal ended the workflow."""

from collections import Counter

from sqlalchemy import Connection

from stockpot.engine.messages import ChildChanged
from stockpot.engine.state import Ending, derive_key
from stockpot.engine.step import Event
from stockpot.events import ENDED
from stockpot.store import deliveries, inbox, nodes, runs, slots, waits, watched_ends
from stockpot.store.sql import AnyRow


def stored_ending(db: Connection, run: AnyRow) -> Ending:
    return Ending(run.status, runs.value(db, run.id, "output"), run.error)


def news_of(db: Connection, run: AnyRow) -> ChildChanged:
    output = runs.value(db, run.id, "output") if run.status == "completed" else None
    return ChildChanged(run.id, run.status, run.last_seq, output, run.error)


def tell_parent(db: Connection, run: AnyRow) -> list[str]:
    """Gives the runs that now have something in their inbox, as do the other functions here."""
    parent = runs.find(db, run.parent_id) if run.parent_id else None
    if parent is None or parent.status in ENDED or parent.attempt != run.parent_attempt:
        return []
    inbox.add(db, parent.id, inbox.CHILD_NEWS, {"id": run.id})
    return [parent.id]


def end(db: Connection, run: AnyRow, ending: Ending, last_seq: int, now: float) -> list[str]:
    cleared = dict.fromkeys(("start_after", "recovery", "trouble"))
    runs.change(db, run.id, status=ending.status, error=ending.error, last_seq=last_seq, finished_at=now, **cleared)
    runs.change_values(db, run.id, output=ending.output, snapshot=None, standing=None)
    waits.close(db, run.id)
    inbox.close_all(db, run.id, ending.status)
    if run.final_callback_url:
        deliveries.add_ending(db, run, ending)
    watched_ends.note(db, run, ending, now)
    return tell_parent(db, run) + slots.leave(db, run.id) + let_children_go(db, run.id, ending.status, now)


def let_children_go(db: Connection, run_id: str, status: str, now: float) -> list[str]:
    """The run has ended as `status`."""
    woken = []
    for child in runs.children(db, run_id):
        is_unstarted_copy = child.status == "pending" and child.execution is None and child.parent_attempt == 0
        if is_unstarted_copy:
            runs.change(db, child.id, start_after=now)  # nobody else is left to start it
        # The node that was to wait for a copy has ended before it could take the copy up, and so cancel it.
        is_canceled = status == "canceled" and (child.link.wait or not child.link.is_shielded)
        if child.status not in ENDED and (is_canceled or (is_unstarted_copy and child.link.wait)):
            inbox.add(db, child.id, "cancel", {"force": True} if inbox.is_forced(db, run_id) else None)
            woken.append(child.id)
    return woken


def last_event(db: Connection, run: AnyRow, ending: Ending, now: float) -> Event:
    counts = Counter(row.status for row in nodes.summaries(db, [run.id]))
    fields = {
        "executionId": run.id,
        "status": ending.status,
        "durationMs": round((now - (run.started_at or now)) * 1000),
        **{f"{status}Nodes": counts[status] for status in ("completed", "failed", "skipped")},
    }
    if ending.error:
        fields |= {"errorMessage": ending.error.message, "error": ending.error.as_data()}
    return Event(derive_key(run.attempt, "ended"), "execution-completed", now, fields)
