"""Records one step of a run: its events, nodes, waits, children and status, in one transaction."""

from dataclasses import dataclass, field

from sqlalchemy import Connection

from stockpot.engine.state import Ending
from stockpot.engine.step import Event, Journal, OpenedWait
from stockpot.events import ENDED
from stockpot.store import (
    checkpoints,
    children,
    endings,
    events,
    inbox,
    keyed_events,
    mail,
    nodes,
    runs,
    throttles,
    waits,
)
from stockpot.store.sql import AnyRow
from stockpot.wire.protocol import Receipt

_CLEANUP_ERRORS = 100


@dataclass
class Recorded:
    receipt: Receipt = field(default_factory=Receipt)
    woken: list[str] = field(default_factory=list)
    has_delivery: bool = False


def record(db: Connection, journal: Journal) -> Recorded:
    """The store takes each step once, and only on top of the one before.

    Temporal repeats a workflow task that was lost, with another time and perhaps more to go on. If the first try was
    recorded, the repeat is refused, and its workflow goes on from the records.
    """
    run = runs.get(db, None, journal.run_id)
    if run.attempt != journal.attempt:
        return Recorded(Receipt(ending=journal.ending or Ending("canceled")))
    if run.status in ENDED:
        return Recorded(Receipt(ending=endings.stored_ending(db, run)))
    fresh = events.unrecorded(db, run.id, journal.events)
    # The first release numbers no journals. Its calls may bring one until the run has crossed over.
    is_unnumbered = journal.step == 0 and run.stamp is None
    if (journal.events and not fresh) if is_unnumbered else (journal.step, journal.time) == (run.step, run.stepped_at):
        unstarted = children.unstarted(db, run) if journal.launches else []
        return Recorded(Receipt(unstarted, has_mail=inbox.has_unread(db, run.id)))
    if not is_unnumbered and journal.step != run.step + 1:
        return Recorded(Receipt(is_refused=True))
    return _write(db, run, journal, fresh)


def _write(db: Connection, run: AnyRow, journal: Journal, fresh: list[Event]) -> Recorded:
    launched = [children.launch(db, run, each) for each in journal.launches]
    answered = [opened for opened in journal.opened_waits if _begin_wait(db, run, opened, journal.time)]
    if journal.closed_waits:
        waits.close(db, run.id, journal.closed_waits)
    woken = keyed_events.give_back(db, run.id, journal.unheard)
    woken += [id for event in journal.emitted for id in keyed_events.send(db, run.tenant, event).run_ids]
    inbox.settle(db, journal.commands)
    if journal.taken:
        inbox.drop_internal(db, run.id, journal.taken)
    # Also a run that has read nothing is told, since no signal reaches it while it makes local calls.
    has_read = answered or launched or journal.commands or journal.taken
    has_mail = mail.has_more(db, run.id) if has_read else inbox.has_unread(db, run.id)
    recorded = Recorded(Receipt([child for child in launched if child], has_mail), [id for id in woken if id != run.id])
    last_seq = events.append(db, run.id, run.last_seq, fresh)
    nodes.forget_under(db, run.id, journal.forgotten)
    nodes.save(db, run.id, journal.nodes, journal.given, journal.memo)
    throttles.leave(db, run.id, [node.path for node in journal.nodes if node.status == "canceled" and node.attempts])
    if journal.cleanup_errors:
        runs.change(db, run.id, cleanup_errors=[*(run.cleanup_errors or ()), *journal.cleanup_errors][:_CLEANUP_ERRORS])
        run = runs.get(db, None, run.id)
    if (reply := journal.reply) and not run.has_replied:
        runs.change_values(db, run.id, reply={"status": reply.status, "headers": reply.headers, "body": reply.body})
        runs.change(db, run.id, has_replied=True)
    if journal.mailbox is not None:
        runs.change_values(db, run.id, mailbox=journal.mailbox)
    if journal.standing and not journal.ending:
        runs.change_values(db, run.id, standing=journal.standing)
    for child_id in journal.canceled_children:
        if runs.get(db, None, child_id).status not in ENDED:
            inbox.add(db, child_id, "cancel", {"force": True} if journal.standing and journal.standing.forced else None)
            recorded.woken.append(child_id)
    status = "running" if answered or journal.ending else journal.status
    news = {} if status == run.status else {"status": status}
    progress = {"last_seq": last_seq, "step": journal.step or run.step, "stepped_at": journal.time, "trouble": None}
    progress |= {"recoveries": 0} if fresh else {}
    runs.change(db, run.id, held=journal.held, started_at=run.started_at or journal.time, **progress, **news)
    if journal.checkpoint:
        checkpoints.save(db, run.tenant, run.id, journal.checkpoint.label, journal.checkpoint.id)
    if journal.ending and journal.ending.status != "completed":
        nodes.cancel_leftovers(db, run.id, journal.time)
    if journal.ending:
        recorded.woken += endings.end(db, run, journal.ending, last_seq, journal.time)
        recorded.has_delivery = run.final_callback_url is not None
    elif run.link and run.link.wait and (status == "paused") != (run.status == "paused"):
        recorded.woken += endings.tell_parent(db, run)
    return recorded


def _begin_wait(db: Connection, run: AnyRow, opened: OpenedWait, now: float) -> bool:
    """Tells whether its answer is there already."""
    is_answered = waits.begin(db, run, opened, now)
    return is_answered if opened.wait.event_key is None else keyed_events.claim(db, run, opened)
