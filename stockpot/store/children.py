"""A run's ties to its child runs."""

import time
from dataclasses import replace

from sqlalchemy import Connection

from stockpot.agents.spec import AGENT, AgentSpec
from stockpot.engine.state import Child, derive_key
from stockpot.engine.step import Launch
from stockpot.protocol import ChildToStart
from stockpot.store import attempts, events, inbox, plans, runs
from stockpot.store.agents import runs as agents
from stockpot.store.sql import AnyRow

_START_PATIENCE = 30.0


def launch(db: Connection, parent: AnyRow, launch: Launch) -> ChildToStart | None:
    """Gives the child if its workflow must be started. Of any other, the parent gets news."""
    link = launch.child
    is_agent = link.recipe == AGENT
    version = None if is_agent else plans.load(db, parent.plan, link.recipe).program.version
    tie = {"parent_attempt": parent.attempt, "link": link}
    start_after = time.time() + _START_PATIENCE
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
        return _to_start(link)
    inbox.add(db, parent.id, inbox.CHILD_NEWS, {"id": child.id}, wakes=False)
    return None


def _to_start(link: Child) -> ChildToStart:
    return ChildToStart(link.id, link.recipe, link.node or f"trigger {link.trigger}")


def unstarted(db: Connection, parent: AnyRow) -> list[ChildToStart]:
    its_own = (child for child in runs.children(db, parent.id) if child.parent_attempt == parent.attempt)
    return [_to_start(child.link) for child in its_own if child.status == "pending" and child.execution is None]


def awaited(db: Connection, parent: AnyRow) -> dict[str, Child]:
    """Those that this attempt has started, and whose end it has not taken in."""
    ended = {event.key[-32:] for event in events.of_type(db, parent.id, "child-completed")}
    return {
        child.id: replace(child.link, status=child.status)
        for child in runs.children(db, parent.id)
        if child.parent_attempt == parent.attempt
        and derive_key(parent.id, parent.attempt, "child-completed", child.id) not in ended
    }
