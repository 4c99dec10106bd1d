"""What a call or a batch asks of the store while it is at work."""

from dataclasses import replace

from sqlalchemy import Connection

from stockpot.engine.step import Call, Journal, NodeRecord
from stockpot.events import ENDED
from stockpot.language import paths
from stockpot.store import events, nodes, runs
from stockpot.store.sql import AnyRow


def record_items(db: Connection, journal: Journal, call: Call) -> bool:
    """A step of a batch, which has only events and nodes. It is taken only while the run wants the batch to go on."""
    run = runs.get(db, None, call.run_id)
    if _owner_of(db, run, call) is None:
        return False
    last_seq = events.append(db, run.id, run.last_seq, events.unrecorded(db, run.id, journal.events))
    nodes.forget_under(db, run.id, journal.forgotten)
    nodes.save(db, run.id, journal.nodes, journal.given)
    runs.change(db, run.id, last_seq=last_seq)
    return True


def may_go_on(db: Connection, call: Call) -> bool:
    return _owner_of(db, runs.get(db, None, call.run_id), call) is not None


def recall_others(db: Connection, call: Call) -> None:
    """An item of this batch has failed. The run would tell the other batches too, but a round trip later."""
    if owner := _owner_of(db, runs.get(db, None, call.run_id), call):
        nodes.save(db, call.run_id, [replace(owner, recalls=True)], {})


def _owner_of(db: Connection, run: AnyRow, call: Call) -> NodeRecord | None:
    """The record of the batch's `foreach`, unless the batch has to stop."""
    identity = call.batch and call.batch.identity
    if not identity or (run.attempt, run.execution) != (identity.attempt, identity.execution):
        return None
    owner = None if run.status in ENDED or run.held else nodes.find(db, run.id, paths.caller_of(call.path))
    return owner if owner and not owner.recalls and any(lot.id == call.id for lot in owner.lots or ()) else None


def is_wanted(db: Connection, call: Call) -> bool:
    """Whether the records show this very attempt as running."""
    record = nodes.find(db, call.run_id, call.path)
    running = ("running", call.key, call.attempt)
    return (
        record is not None
        and (record.status, record.key, record.attempts) == running
        and call.began in (None, record.now)
    )
