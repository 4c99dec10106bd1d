"""What has become of the approval that a link names, and deciding it."""

from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection, select

from stockpot.engine.state import Wait
from stockpot.engine.tokens import ApprovalLink
from stockpot.errors import NotFound
from stockpot.events import ENDED, SETTLED
from stockpot.language import paths
from stockpot.store import commands, nodes, runs, waits
from stockpot.store.sql import AnyRow, digest_of
from stockpot.store.tables import waits as wait_rows
from stockpot.values import Json

BY_LINK = "link"
"""The `by` of a decision that no key made."""

Stage = Literal["early", "open", "approved", "rejected", "timed_out", "skipped", "ended"]


@dataclass(frozen=True)
class Linked:
    run: AnyRow
    path: str
    stage: Stage
    wait: Wait | None = None
    """While it is open."""
    asking: str = ""
    """What tells this time that the node asks, and its question, from any other."""


def find(db: Connection, token: str) -> Linked:
    link = ApprovalLink.claimed_by(token)
    run = runs.find(db, link.run_id) if link else None
    if link is None or run is None or not link.is_signed_in(token, run.callback_secret):
        raise NotFound("The link is not valid.")
    its = (wait_rows.c.run_id == run.id, wait_rows.c.path == link.path, wait_rows.c.state.in_(["open", "answered"]))
    row = db.execute(select(wait_rows).where(*its).order_by(wait_rows.c.created_at.desc())).first()
    if row is None or row.wait.kind != "approval" or run.status in ENDED:
        return Linked(run, link.path, _stage_of_node(db, run, link.path))
    if waits.is_open(row):
        return Linked(run, link.path, "open", row.wait, digest_of([row.key, row.wait.message, row.wait.form]))
    return Linked(run, link.path, _verdict(row.answer.payload) if row.answer else "timed_out")


def decide(db: Connection, token: str, asking: str, approved: bool, values: Json) -> bool:
    """False if that asking is no longer open. Raises `Invalid` for values that do not fit."""
    linked = find(db, token)
    if is_open := linked.stage == "open" and linked.asking == asking:
        commands.approve(db, linked.run, {"nodeId": linked.path, "approved": approved, "values": values}, BY_LINK)
    return is_open


def _stage_of_node(db: Connection, run: AnyRow, path: str) -> Stage:
    record = nodes.find(db, run.id, path)
    if record and record.use == "approval" and record.status == "completed":
        return _verdict(record.output)
    if record and record.status == "failed" and record.error and record.error.code == "approval_timeout":
        return "timed_out"
    if record and record.status == "skipped":
        return "skipped"
    if run.status in ENDED:
        return "ended"
    around = [nodes.find(db, run.id, paths.owner_of(prefix)[0]) for prefix in paths.prefixes_of(path)]
    return "skipped" if any(each and each.status in SETTLED for each in (record, *around)) else "early"


def _verdict(decision: Json) -> Stage:
    return "approved" if decision["approved"] else "rejected"
