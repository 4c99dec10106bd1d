"""Checkpoints: copies of what is recorded of a run and its descendants, made in one transaction."""

import time
from dataclasses import dataclass, replace

from pydantic import TypeAdapter
from sqlalchemy import Connection, delete, insert, select

from stockpot.engine.state import Child, Failure, derive_key
from stockpot.engine.step import Event
from stockpot.errors import Conflict, NotFound
from stockpot.events import ENDED
from stockpot.language.plan import Plan
from stockpot.store import attempts, endings, events, nodes, plans, runs
from stockpot.store.packing import Packer, unpack
from stockpot.store.sql import AnyRow, Idempotency, idempotency_columns, new_id
from stockpot.store.tables import checkpoints
from stockpot.values import Json

_SAVED_COLUMNS = ("kind", "recipe", "version", "plan", "lineage", "link", "error", "final_callback_url", "started_at")
_SAVED_VALUES = ("input", "output", "mailbox")
_SUMMARY = [column for column in checkpoints.c if column.name != "run"]
_LINK, _FAILURE = TypeAdapter(Child), TypeAdapter[Failure | None](Failure | None)


@dataclass(frozen=True)
class _Checkpoint:
    id: str
    tenant: str
    run_id: str
    parent_id: str | None
    plan: str
    status: str
    run: dict[str, Json]


def save(db: Connection, tenant: str, run_id: str, label: str | None, id: str | None = None) -> AnyRow:
    id = id or new_id()
    if not db.scalar(select(checkpoints.c.id).where(checkpoints.c.id == id)):
        run = runs.get(db, tenant, run_id)
        if run.kind == "agent":
            raise Conflict("An agent run saves its own state, and has no checkpoints.", code="not_a_recipe_run")
        _save(db, run, id, None, label)
    return db.execute(select(*_SUMMARY).where(checkpoints.c.id == id)).one()


def _save(db: Connection, run: AnyRow, id: str, parent_id: str | None, label: str | None) -> None:
    saved = {name: getattr(run, name) for name in _SAVED_COLUMNS}
    saved |= {name: runs.value(db, run.id, name) for name in _SAVED_VALUES}
    saved["original_id"] = run.original_id
    saved["has_begun"] = run.started_at is not None or runs.value(db, run.id, "snapshot") is not None
    row = {"id": id, "tenant": run.tenant, "run_id": run.id, "parent_id": parent_id, "label": label}
    packer = Packer(db)
    row["run"] = packer.fields(saved, "input", "output")
    db.execute(insert(checkpoints).values(**row, plan=run.plan, status=run.status, created_at=time.time()))
    packer.save(id)
    nodes.copy(db, run.id, id)
    for child in runs.children(db, run.id):
        if child.kind == "recipe" or child.status in ENDED:
            _save(db, child, new_id(), id, label)


def of_run(db: Connection, tenant: str, run_id: str) -> list[AnyRow]:
    runs.get(db, tenant, run_id)
    return list(db.execute(select(*_SUMMARY).where(checkpoints.c.run_id == run_id).order_by(checkpoints.c.created_at)))


def plan_of(db: Connection, tenant: str, id: str) -> Plan:
    checkpoint = _get(db, tenant, id)
    return plans.load(db, checkpoint.plan, checkpoint.run["recipe"])


def children(db: Connection, ids: list[str]) -> list[AnyRow]:
    return list(
        db.execute(select(*_SUMMARY).where(checkpoints.c.parent_id.in_(ids)).order_by(checkpoints.c.created_at))
    )


def remove(db: Connection, tenant: str, id: str) -> None:
    if _get(db, tenant, id).parent_id:
        raise Conflict("This checkpoint is part of its parent run's. Delete that one.", code="part_of_checkpoint")
    level = [id]
    while level:
        db.execute(delete(checkpoints).where(checkpoints.c.id.in_(level)))
        nodes.remove(db, level)
        level = [child.id for child in children(db, level)]


def restore(db: Connection, tenant: str, id: str, idempotency: Idempotency | None = None) -> AnyRow:
    """A new family of runs, of which the root is given. The original is untouched."""
    checkpoint = _get(db, tenant, id)
    if repeat := runs.repeat_of(db, tenant, idempotency):
        return repeat
    saved = checkpoint.run
    if saved["kind"] == "agent":
        message = "This checkpoint is of an agent run, which cannot go on by itself. Restore its parent run's."
        raise Conflict(message, code="not_a_recipe_run")
    # A child's copy keeps the original's link and gets no `parent_id`: it knows the parent, which knows nothing of it.
    link = saved["link"] and _LINK.validate_python(saved["link"])
    own = {"final_callback_url": saved["final_callback_url"], "link": link, **idempotency_columns(idempotency)}
    return runs.get(db, tenant, _restore(db, checkpoint, new_id(), own, is_root=True))


def _get(db: Connection, tenant: str, id: str) -> _Checkpoint:
    if row := db.execute(select(checkpoints).where(checkpoints.c.id == id, checkpoints.c.tenant == tenant)).first():
        return _Checkpoint(
            row.id, row.tenant, row.run_id, row.parent_id, row.plan, row.status, unpack(db, None, row.run)
        )
    raise NotFound(f"There is no checkpoint `{id}`.", code="checkpoint_not_found")


def _restore(
    db: Connection, checkpoint: _Checkpoint, id: str, columns: dict[str, Json], *, is_root: bool = False
) -> str:
    saved = checkpoint.run
    goes_on = is_root or checkpoint.status not in ENDED
    same = {name: saved[name] for name in ("kind", "recipe", "version", "plan", "lineage")}
    same["original_id"] = saved.get("original_id") or checkpoint.run_id
    values = {"input": saved["input"], "mailbox": saved["mailbox"]}
    run = runs.add(db, values, id=id, tenant=checkpoint.tenant, restored_from=checkpoint.id, **same, **columns)
    nodes.copy(db, checkpoint.id, id)
    renamed: dict[str, str] = {}
    for summary in children(db, [checkpoint.id]):
        child = _get(db, checkpoint.tenant, summary.id)
        link = replace(_LINK.validate_python(child.run["link"]), id=new_id())
        # A parent that goes on starts its children itself, so that Temporal links them too.
        tie = {"parent_id": id, "parent_attempt": 0, "link": link, "start_after": None}
        renamed[child.run_id] = _restore(db, child, link.id, tie)
    if renamed:
        _relink(db, id, renamed)
    if not goes_on:
        _end_as_saved(db, run, checkpoint)
    elif saved.get("has_begun", True):  # else the triggers of its start have yet to fire
        attempts.prepare(db, run, run.plan, restoring=True)
    return id


def _relink(db: Connection, run_id: str, renamed: dict[str, str]) -> None:
    callers = [record for record in nodes.records(db, run_id).values() if record.child in renamed]
    for record in callers:
        new = renamed[record.child or ""]
        record.output = new if record.output == record.child else record.output
        record.child = new
    nodes.save(db, run_id, callers, {})


def _end_as_saved(db: Connection, run: AnyRow, checkpoint: _Checkpoint) -> None:
    now, error = time.time(), _FAILURE.validate_python(checkpoint.run["error"])
    runs.change(db, run.id, status=checkpoint.status, error=error, started_at=now, finished_at=now, start_after=None)
    runs.change_values(db, run.id, output=checkpoint.run["output"])
    run = runs.get(db, None, run.id)
    fields = {"executionId": run.id, "status": "running", "totalNodes": len(runs.plan_of(db, run).program.graph.nodes)}
    first = Event(derive_key("restored"), "execution-started", now, fields)
    last = endings.last_event(db, run, endings.stored_ending(db, run), now)
    runs.change(db, run.id, last_seq=events.append(db, run.id, 0, [first, last]))
    endings.let_children_go(db, run.id, run.status, now)
