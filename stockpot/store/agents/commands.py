"""Commands for an agent, from the user who sends them to the runner that settles them."""

from sqlalchemy import Connection, select

from stockpot.agents.profiles import Fleet
from stockpot.agents.wire import Unfinished
from stockpot.errors import Conflict, NotFound
from stockpot.events import ENDED
from stockpot.store import commands as accepted
from stockpot.store import inbox, runs
from stockpot.store.agents import runners
from stockpot.store.agents import runs as agents
from stockpot.store.sql import AnyRow, Idempotency, idempotency_columns
from stockpot.store.tables import commands
from stockpot.values import Json

_MANAGERS_OWN = ("close", "cancel")


def accept(
    db: Connection, tenant: str, run_id: str, type: str, payload: Json, idempotency: Idempotency | None, fleet: Fleet
) -> tuple[AnyRow, list[str]]:
    """Gives the command, and the runs that now have something in their inbox."""
    if repeat := accepted.repeat_of(db, tenant, run_id, idempotency):
        return repeat, []
    run, agent = runs.get(db, tenant, run_id), agents.get(db, run_id)
    if run.status in ENDED:
        raise Conflict(f"The run has ended as {run.status}, so it cannot take `{type}`.", code="run_ended")
    refusal = _refusal(db, agent, type, fleet)
    columns: dict[str, Json] = (
        {"state": "failed", "error": refusal} if refusal else {"state": "delivered"} if type == "close" else {}
    )
    command = inbox.add(db, run_id, type, payload, **columns, **idempotency_columns(idempotency))
    woken = (
        agents.end(db, run_id, "canceled") if type == "cancel" else agents.settle(db, run_id) + agents.nudge(db, run_id)
    )
    return inbox.get(db, run_id, command.id), woken


def _refusal(db: Connection, agent: AnyRow, type: str, fleet: Fleet) -> str | None:
    if type in _MANAGERS_OWN:
        return None
    profile = fleet.backends.get(agent.backend)
    if profile is None or type not in profile.capabilities:
        return f"The backend `{agent.backend}` cannot take `{type}`."
    if type in agents.TURNS:
        is_closing = any(each.type == "close" for each in agents.open_commands(db, agent.run_id))
        return "The run is closing." if is_closing else None
    return None if agents.has_work(db, agent) else "No turn is running."


def undone(db: Connection, runner: AnyRow, after: int, limit: int) -> list[AnyRow]:
    runners.fence(db, runner)
    waiting = agents.open_commands(db, runner.run_id)
    return [command for command in waiting if command.number > after and command.type not in _MANAGERS_OWN][:limit]


def hand_out(db: Connection, runner: AnyRow, after: int, limit: int) -> list[AnyRow]:
    found = undone(db, runner, after, limit)
    inbox.mark_delivered(db, runner.run_id, [command.id for command in found])
    return found


def run_of(db: Connection, command_id: str) -> str:
    if run_id := db.scalar(select(commands.c.run_id).where(commands.c.id == command_id)):
        return str(run_id)
    raise NotFound(f"There is no command `{command_id}`.", code="command_not_found")


def acknowledge(db: Connection, runner: AnyRow, lease_id: str, id: str, error: str | None) -> AnyRow:
    """Confirming a turn begins it."""
    runners.fence(db, runner, lease_id)
    command = inbox.get(db, runner.run_id, id)
    if command.state not in ("accepted", "delivered") or command.type in _MANAGERS_OWN:
        return command
    if command.type in agents.TURNS and error is None:
        if agents.get(db, runner.run_id).turn:
            raise Conflict("A turn is running already.", code="turn_running")
        agents.change(db, runner.run_id, turn=id)
    inbox.settle(db, {id: error})
    if error is None and command.type in (*agents.TURNS, "steer"):
        kind = "steered" if command.type == "steer" else "turn-started"
        agents.log(db, runner.run_id, "system", kind=kind, commandId=id, text=command.payload.get("text"))
    agents.settle(db, runner.run_id)
    return inbox.get(db, runner.run_id, id)


def work_of(db: Connection, run_id: str) -> tuple[AnyRow, Unfinished | None]:
    """The agent run, and the turn that an earlier runner left open."""
    agent = agents.get(db, run_id)
    if agent.turn is None:
        return agent, None
    text = inbox.get(db, run_id, agent.turn).payload.get("text")
    return agent, Unfinished(
        command_id=agent.turn, text=text or "", is_in_thread=agent.saved_turn == agent.turn or not text
    )
