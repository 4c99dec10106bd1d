"""Records one step of a run: its events, nodes, waits, children and status, in one transaction."""

import time
from dataclasses import dataclass, field

from sqlalchemy import Connection

from stockpot.agents.spec import AGENT, AgentSpec
from stockpot.engine.state import Ending
from stockpot.engine.step import Journal, Launch
from stockpot.events import ENDED
from stockpot.protocol import ChildToStart, Receipt
from stockpot.store import attempts, checkpoints, endings, events, nodes, outbox, plans, runs, waits
from stockpot.store.agents import runs as agents
from stockpot.store.sql import AnyRow

_CHILD_START_PATIENCE = 30.0


@dataclass
class Recorded:
    receipt: Receipt = field(default_factory=Receipt)
    woken: list[str] = field(default_factory=list)
    has_delivery: bool = False


def record(db: Connection, journal: Journal) -> Recorded:
    """Temporal repeats a workflow task that was lost, and may then give it more to go on than the first time.

    So the same facts can come twice, and an ending that users have seen can be followed by another. The first stands.
    """
    run = runs.get(db, None, journal.run_id)
    if run.attempt != journal.attempt:
        return Recorded(Receipt(ending=journal.ending or Ending("canceled")))
    if run.status in ENDED:
        return Recorded(Receipt(ending=endings.stored_ending(db, run)))
    recorded = Recorded()
    fresh = events.unrecorded(db, run.id, journal.events)
    for launch in journal.launches:
        _launch(db, run, launch, recorded.receipt)
    answers = [answer for opened in journal.opened_waits if (answer := waits.begin(db, run, opened, journal.time))]
    recorded.receipt.news.extend(answers)
    if journal.closed_waits:
        waits.close(db, run.id, journal.closed_waits)
    outbox.settle(db, journal.commands)
    if journal.events and not fresh:
        return recorded
    last_seq = events.append(db, run.id, run.last_seq, fresh)
    nodes.forget_under(db, run.id, journal.forgotten)
    nodes.save(db, run.id, journal.nodes, journal.given)
    if journal.mailbox is not None:
        runs.change_values(db, run.id, mailbox=journal.mailbox)
    for child_id in journal.canceled_children:
        if runs.get(db, None, child_id).status not in ENDED:
            outbox.add(db, child_id, "cancel")
            recorded.woken.append(child_id)
    status = "running" if answers or journal.ending else journal.status
    news = {} if status == run.status else {"status": status}
    runs.change(db, run.id, held=journal.held, last_seq=last_seq, started_at=run.started_at or journal.time, **news)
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


def record_items(db: Connection, journal: Journal) -> bool:
    """A step of a batch, which has only events and nodes. Tells whether the run still wants the batch."""
    run = runs.get(db, None, journal.run_id)
    if run.attempt != journal.attempt or run.status in ENDED:
        return False
    last_seq = events.append(db, run.id, run.last_seq, events.unrecorded(db, run.id, journal.events))
    nodes.forget_under(db, run.id, journal.forgotten)
    nodes.save(db, run.id, journal.nodes, journal.given)
    runs.change(db, run.id, last_seq=last_seq)
    return True


def _launch(db: Connection, parent: AnyRow, launch: Launch, receipt: Receipt) -> None:
    link = launch.child
    is_agent = link.recipe == AGENT
    version = None if is_agent else plans.load(db, parent.plan, link.recipe).program.version
    tie = {"parent_attempt": parent.attempt, "link": link}
    start_after = time.time() + _CHILD_START_PATIENCE
    child = runs.find(db, link.id)
    if child is None:
        own = {"id": link.id, "parent_id": parent.id, "lineage": launch.lineage, "start_after": start_after, **tie}
        if is_agent:
            child = agents.create(db, AgentSpec.model_validate(launch.input), **own)
        else:
            recipe = {"recipe": link.recipe, "version": version, "plan": parent.plan}
            child = runs.add(db, {"input": launch.input}, tenant=parent.tenant, **recipe, **own)
    elif child.parent_attempt != parent.attempt:
        if child.status in ("failed", "canceled"):
            attempts.reopen(db, child, parent.plan, version)
        if child.status in ("failed", "canceled", "pending"):
            runs.change(db, child.id, start_after=start_after)
        runs.change(db, child.id, **tie)
        child = runs.get(db, None, child.id)
    if child.status == "pending":
        receipt.start.append(ChildToStart(child.id, child.recipe, link.node or f"trigger {link.trigger}"))
    else:
        receipt.news.append(endings.news_of(db, child))
