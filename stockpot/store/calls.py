"""What a call or a batch asks of the store while it is at work."""

from sqlalchemy import Connection

from stockpot.engine.step import Call, Journal
from stockpot.events import ENDED
from stockpot.language import paths
from stockpot.store import events, nodes, runs


def record_items(db: Connection, journal: Journal, call: Call) -> bool:
    """A step of a batch, which has only events and nodes. Tells whether the run still wants the batch."""
    run = runs.get(db, None, journal.run_id)
    execution = call.batch and call.batch.identity.execution
    is_its_own = run.execution == execution if execution else run.stamp is None
    if run.attempt != journal.attempt or run.status in ENDED or not is_its_own:
        return False
    owner = nodes.find(db, run.id, paths.caller_of(call.path))
    if owner is None or owner.key != call.key:  # its `foreach` is being repeated, by other batches
        return False
    last_seq = events.append(db, run.id, run.last_seq, events.unrecorded(db, run.id, journal.events))
    nodes.forget_under(db, run.id, journal.forgotten)
    nodes.save(db, run.id, journal.nodes, journal.given)
    runs.change(db, run.id, last_seq=last_seq)
    return True


def is_canceled(db: Connection, run_id: str) -> bool:
    standing = runs.value(db, run_id, "standing")
    return runs.get(db, None, run_id).status in ENDED or bool(standing and standing.canceled)


def is_wanted(db: Connection, call: Call) -> bool:
    """Whether the records show this very attempt as running."""
    record = nodes.find(db, call.run_id, call.path)
    running = ("running", call.key, call.attempt)
    return (
        record is not None
        and (record.status, record.key, record.attempts) == running
        and call.began in (None, record.now)
    )
