"""What a runner reports: its events, its status and its saved state."""

import time

from sqlalchemy import Connection

from stockpot.agents import wire
from stockpot.agents.profiles import Fleet
from stockpot.engine.state import Failure, Wait, derive_key
from stockpot.engine.step import Event, OpenedWait
from stockpot.errors import Invalid, Problem
from stockpot.store import events, runs, waits
from stockpot.store.agents import runners
from stockpot.store.agents import runs as agents
from stockpot.store.sql import AnyRow
from stockpot.values import as_text

_MANAGERS_FIELDS = ("seq", "runId", "run_id", "time")


def take_events(db: Connection, runner: AnyRow, batch: wire.EventBatch) -> tuple[int, list[str]]:
    """Gives the last `seq`, and the runs that now have something in their inbox."""
    runners.fence(db, runner, batch.lease_id)
    run_id, now, woken = runner.run_id, time.time(), []
    fresh = events.unrecorded(db, run_id, [_event(each, now) for each in batch.events])
    while fresh:
        count = next((place for place, each in enumerate(fresh, 1) if each.type == "terminal_status"), len(fresh))
        part, fresh = fresh[:count], fresh[count:]
        woken += _take(db, run_id, part)
        if runners.lease_of(db, run_id) is None:  # that turn was the final one
            break
    return runs.get(db, None, run_id).last_seq, woken


def _event(sent: wire.RunnerEvent, now: float) -> Event:
    fields = {name: value for name, value in (sent.model_extra or {}).items() if name not in _MANAGERS_FIELDS}
    return Event(derive_key("runner", sent.event_id), sent.type, now, fields)


def _take(db: Connection, run_id: str, part: list[Event]) -> list[str]:
    """Of these events, only the last can end a turn."""
    last, turn = part[-1], agents.get(db, run_id).turn
    ends_turn = last.type == "terminal_status"
    if ends_turn and last.fields.get("status") not in ("completed", "interrupted", "failed"):
        raise Invalid([Problem("events", "A `terminal_status` needs a `status`: completed, interrupted or failed.")])
    if ends_turn and (turn is None or last.fields.get("commandId", turn) != turn):
        part, ends_turn = part[:-1], False  # each turn has one
    agents.append(db, run_id, part)
    for event in part:
        _note(db, run_id, event)
    if not ends_turn:
        return agents.settle(db, run_id)
    error, kind = (last.fields.get(name) and as_text(last.fields[name]) for name in ("error", "failureKind"))
    return agents.finish_turn(db, run_id, last.fields["status"], error, kind)


def _note(db: Connection, run_id: str, event: Event) -> None:
    fields = event.fields
    request = as_text(fields.get("requestId"))
    if event.type == "assistant_message":
        agents.change(db, run_id, message=fields.get("text"))
    elif event.type == "diff":
        agents.change(db, run_id, diff=fields.get("diff"))
    elif fields.get("status") == "approval_required":
        asked = as_text(fields.get("command") or fields.get("title") or fields.get("paths") or fields.get("reason"))
        opened = OpenedWait(derive_key(run_id, request), request, Wait("approval", message=asked))
        waits.begin(db, runs.get(db, None, run_id), opened, event.time)
    elif fields.get("kind") == "approval-ended":
        waits.close(db, run_id, [derive_key(run_id, request)])


def take_status(db: Connection, runner: AnyRow, change: wire.StatusChange, fleet: Fleet) -> list[str]:
    if change.status == "exited" and runners.get(db, runner.id).state == "exited":
        return []
    lease = runners.fence(db, runner, change.lease_id)
    if change.status == "running":
        return []
    if change.status == "exited":
        agents.log(
            db, runner.run_id, "system", kind="runner-exited", runnerId=runner.id, message="The runner has exited."
        )
        return runners.let_go(db, lease, "exited", fleet) + agents.nudge(db, runner.run_id)
    error = change.error or "The runner failed."
    runners.change(
        db, runner.id, state="failed" if change.failure_kind == "runner-start-failed" else "exited", error=error
    )
    return agents.end(db, runner.run_id, "failed", Failure(change.failure_kind, error))


def take_state(db: Connection, runner: AnyRow, lease_id: str, blob: str, turn: str | None) -> str | None:
    """Gives the blob that this one replaces."""
    runners.fence(db, runner, lease_id)
    before: str | None = agents.get(db, runner.run_id).saved_state
    agents.change(db, runner.run_id, saved_state=blob, saved_turn=turn)
    return before
