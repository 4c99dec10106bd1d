"""A run's ties to its child runs."""

import time
from dataclasses import replace

from sqlalchemy import Connection, select

from stockpot.agents.spec import AGENT, AgentSpec
from stockpot.engine.state import Child, Ending
from stockpot.engine.step import Launch
from stockpot.events import ENDED
from stockpot.store import abandoned, attempts, heard, inbox, plans, runs, slots, wakeups
from stockpot.store.agents import runs as agents
from stockpot.store.sql import AnyRow
from stockpot.store.tables import commands
from stockpot.wire.protocol import ChildToStart

_START_PATIENCE = 30.0


def launch(db: Connection, parent: AnyRow, launch: Launch) -> ChildToStart | None:
    """Gives the child if its workflow must be started. Of any other, the parent gets news."""
    link = launch.child
    is_agent = link.recipe == AGENT
    version = None if is_agent else plans.load(db, parent.plan, link.recipe).program.version
    tie = {"parent_attempt": parent.attempt, "link": link, "lineage": launch.lineage}
    start_after = time.time() + _START_PATIENCE
    child = runs.find(db, link.id)
    if child is None:
        own = {"id": link.id, "parent_id": parent.id, "start_after": start_after, **tie}
        if is_agent:
            child = agents.create(db, AgentSpec.model_validate(launch.input), **own)
        else:
            recipe = {"recipe": link.recipe, "version": version, "plan": parent.plan}
            child = runs.add(db, {"input": launch.input}, tenant=parent.tenant, **recipe, **own)
    elif child.parent_attempt != parent.attempt:
        if child.status in ("failed", "canceled"):
            attempts.reopen(db, child, parent.plan, version)
        if child.status in ("failed", "canceled") or (child.status == "pending" and child.execution is None):
            runs.change(db, child.id, start_after=start_after)
        if parent.attempt > 1 and child.status not in ENDED:
            _overtake_cancel(db, child, parent.plan, version)
        runs.change(db, child.id, **tie)
        slots.reconsider(db, child.id)
        child = runs.get(db, None, child.id)
    if child.status == "pending":
        return _to_start(link)
    inbox.add(db, parent.id, inbox.CHILD_NEWS, {"id": child.id}, wakes=False)
    return None


def _overtake_cancel(db: Connection, child: AnyRow, plan_digest: str, version: int | None) -> None:
    """A run can end, and be retried, before the child that it canceled has. That end must not fail the retry."""
    its = (commands.c.run_id == child.id, commands.c.type == "cancel", inbox.UNREAD)
    cancels, standing = db.scalars(select(commands.c.id).where(*its)).all(), runs.value(db, child.id, "standing")
    if child.execution is None:
        inbox.settle(db, dict.fromkeys(cancels, "A retry of its parent took the run up first."))
    elif cancels or (standing and standing.canceled):
        abandoned.close(db, child.id, child.attempt, Ending("canceled"))
        attempts.reopen(db, runs.get(db, None, child.id), plan_digest, version)
        # Its workflow may be asleep. Woken, it finds the store at another step and attempt, and closes.
        runs.change(db, child.id, step=child.step + 1)
        wakeups.ask(db, child.id, insist=True)


def _to_start(link: Child) -> ChildToStart:
    return ChildToStart(link.id, link.recipe, link.node or f"trigger {link.trigger}")


def unstarted(db: Connection, parent: AnyRow) -> list[ChildToStart]:
    its_own = (child for child in runs.children(db, parent.id) if child.parent_attempt == parent.attempt)
    return [_to_start(child.link) for child in its_own if child.status == "pending" and child.execution is None]


def awaited(db: Connection, parent: AnyRow) -> dict[str, Child]:
    """Those that this attempt has started, and whose end it has not taken in."""
    its_own = [child for child in runs.children(db, parent.id) if child.parent_attempt == parent.attempt]
    ended = heard.ends_taken_in(db, its_own)
    return {child.id: replace(child.link, status=child.status) for child in its_own if child.id not in ended}
