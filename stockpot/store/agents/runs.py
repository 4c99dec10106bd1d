"""Agent runs: their start, their log, their turns and their end."""

import re
import time

from sqlalchemy import Connection, delete, insert, select, update

from stockpot.agents.events import AgentEventType, FailureKind, TurnStatus
from stockpot.agents.spec import AGENT, AgentSpec
from stockpot.engine.state import Ending, Failure
from stockpot.engine.step import Event
from stockpot.errors import Conflict
from stockpot.events import ENDED
from stockpot.language.plan import Graph, Plan, Program
from stockpot.store import endings, events, inbox, runs, waits, wakeups
from stockpot.store.sql import AnyRow, Idempotency, new_id
from stockpot.store.tables import agent_runs, commands, leases, runners
from stockpot.values import Json, as_text

TURNS = ("turn", "resume")
_NO_NODES = Plan(main=AGENT, programs={AGENT: Program(name=AGENT, graph=Graph(nodes={}))})


def create(db: Connection, /, spec: AgentSpec, idempotency: Idempotency | None = None, **columns: Json) -> AnyRow:
    if repeat := runs.repeat_of(db, spec.tenant_id, idempotency):
        return repeat
    run = runs.create(db, spec.tenant_id, _NO_NODES, spec.model_dump(), idempotency, kind="agent", **columns)
    db.execute(
        insert(agent_runs).values(run_id=run.id, backend=spec.backend_profile, spec=spec, losses=0, traced_seq=0)
    )
    log(
        db, run.id, "system", kind="run-created", message=f"The run was created for the backend {spec.backend_profile}."
    )
    if spec.prompt:
        inbox.add(db, run.id, "turn", {"text": spec.prompt, "final": True})
    return runs.get(db, None, run.id)


def get(db: Connection, run_id: str) -> AnyRow:
    if agent := db.execute(select(agent_runs).where(agent_runs.c.run_id == run_id)).first():
        return agent
    raise Conflict(f"The run {run_id} is not one that an agent works on.", code="not_an_agent_run")


def change(db: Connection, /, run_id: str, **columns: Json) -> None:
    db.execute(update(agent_runs).where(agent_runs.c.run_id == run_id).values(**columns))


def log(db: Connection, run_id: str, type: AgentEventType, **fields: Json) -> None:
    append(db, run_id, [Event(new_id(), type, time.time(), fields)])


def append(db: Connection, run_id: str, batch: list[Event]) -> None:
    runs.change(db, run_id, last_seq=events.append(db, run_id, runs.get(db, None, run_id).last_seq, batch))


def open_commands(db: Connection, run_id: str) -> list[AnyRow]:
    its = (commands.c.run_id == run_id, commands.c.state.in_(["accepted", "delivered"]))
    return list(
        db.execute(select(commands).where(*its, commands.c.type.not_in(inbox.INTERNAL)).order_by(commands.c.number))
    )


def has_work(db: Connection, agent: AnyRow) -> bool:
    return agent.turn is not None or any(command.type in TURNS for command in open_commands(db, agent.run_id))


def settle(db: Connection, run_id: str) -> list[str]:
    """Work out the status from the facts. Gives the runs that now have something in their inbox."""
    run, agent = runs.get(db, None, run_id), get(db, run_id)
    if run.status in ENDED:
        return []
    is_busy = has_work(db, agent)
    closing = [command for command in open_commands(db, run_id) if command.type == "close"]
    if closing and not is_busy:
        inbox.settle(db, {command.id: None for command in closing})
        return end(db, run_id, "completed")
    status = "running" if is_busy and not waits.of_runs(db, [run_id]) else "paused"
    if is_busy != (agent.busy_since is not None):
        change(db, run_id, busy_since=time.time() if is_busy else None)
    if status == run.status:
        return []
    runs.change(db, run_id, status=status, started_at=run.started_at or time.time())
    return endings.tell_parent(db, run)


def nudge(db: Connection, run_id: str) -> list[str]:
    """Have the scheduler look at the run again."""
    wakeups.ask(db, run_id, insist=runs.get(db, None, run_id).status in ENDED)
    return [run_id]


def finish_turn(db: Connection, run_id: str, status: TurnStatus, error: str | None, kind: str | None) -> list[str]:
    """Follows the turn's `terminal_status` event."""
    agent = get(db, run_id)
    is_final = inbox.get(db, run_id, agent.turn).payload.get("final")
    change(db, run_id, turn=None, losses=0, busy_since=None)
    waits.close(db, run_id)
    if not is_final:
        return settle(db, run_id) + nudge(db, run_id)
    if status == "failed":
        return end(db, run_id, "failed", Failure(kind or "task-failed", error or "The turn failed."))
    return end(db, run_id, "completed" if status == "completed" else "canceled")


def fail_turn(db: Connection, run_id: str, kind: FailureKind, error: str) -> list[str]:
    log(db, run_id, "terminal_status", status="failed", commandId=get(db, run_id).turn, error=error, failureKind=kind)
    return finish_turn(db, run_id, "failed", error, kind)


def end(db: Connection, run_id: str, status: Json, failure: Failure | None = None) -> list[str]:
    """The runner finds its lease gone at its next request, and stops."""
    if runs.get(db, None, run_id).status in ENDED:
        return []
    agent = get(db, run_id)
    why = {
        "error": failure and failure.message,
        "failureKind": failure.code if failure and status == "failed" else None,
    }
    if agent.turn:
        log(
            db,
            run_id,
            "terminal_status",
            status="failed" if status == "failed" else "interrupted",
            commandId=agent.turn,
            **why,
        )
    log(db, run_id, "system", kind="run-ended", status=status, message=f"The run has ended as {status}.", **why)
    change(db, run_id, turn=None, busy_since=None)
    db.execute(delete(leases).where(leases.c.run_id == run_id))
    db.execute(
        update(runners)
        .where(runners.c.run_id == run_id, runners.c.state.in_(["starting", "active"]))
        .values(state="exited")
    )
    output = _output_of(agent) if status == "completed" else None
    run = runs.get(db, None, run_id)
    return endings.end(db, run, Ending(status, output, failure), run.last_seq, time.time()) + nudge(db, run_id)


def _output_of(agent: AnyRow) -> Json:
    diff = as_text(agent.diff or "")
    is_whole = not diff.endswith("…") and not re.search("^Binary files .* differ$", diff, re.MULTILINE)
    return {"message": agent.message, "diff": diff, "diffIsWhole": is_whole, "runId": agent.run_id}
