"""Runners and their leases. A run has at most one lease, and only its holder can write."""

import hashlib
import secrets
import time

from sqlalchemy import Connection, delete, func, insert, select, update

from stockpot.agents.local import Place
from stockpot.agents.profiles import Fleet
from stockpot.agents.wire import TOKEN_PREFIX
from stockpot.errors import Conflict
from stockpot.events import ENDED
from stockpot.store import inbox, runs, waits
from stockpot.store.agents import runs as agents
from stockpot.store.sql import AnyRow, new_id
from stockpot.store.tables import leases, runners
from stockpot.values import Json

LOSSES_OF_A_TURN = 3


def new_token() -> str:
    return TOKEN_PREFIX + secrets.token_urlsafe(32)


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def by_token(db: Connection, token: str) -> AnyRow | None:
    return db.execute(select(runners).where(runners.c.token_digest == _digest(token))).first()


def get(db: Connection, id: str) -> AnyRow:
    return db.execute(select(runners).where(runners.c.id == id)).one()


def of_runs(db: Connection, run_ids: list[str]) -> list[AnyRow]:
    return list(db.execute(select(runners).where(runners.c.run_id.in_(run_ids)).order_by(runners.c.created_at)))


def change(db: Connection, id: str, **columns: Json) -> None:
    db.execute(update(runners).where(runners.c.id == id).values(**columns))


def add(db: Connection, agent: AnyRow, provider: str, *, is_manual: bool) -> AnyRow:
    row = {"id": new_id()[:16], "run_id": agent.run_id, "backend": agent.backend, "provider": provider, "place": {}}
    fresh = {"state": "starting", "is_manual": is_manual, "created_at": time.time()}
    return db.execute(insert(runners).returning(runners), row | fresh).one()


def give_token(db: Connection, id: str, token: str) -> bool:
    """Only once, so that a runner is started once."""
    unstarted = (runners.c.id == id, runners.c.state == "starting", runners.c.token_digest.is_(None))
    return bool(db.execute(update(runners).where(*unstarted).values(token_digest=_digest(token))).rowcount)


def register(db: Connection, tenant: str, run_id: str, fleet: Fleet, token: str) -> AnyRow:
    """A runner that someone will start by hand."""
    _refuse_if_ended(runs.get(db, tenant, run_id))
    agent = agents.get(db, run_id)
    fleet.check(agent.spec)
    runner = add(db, agent, fleet.providers_for(agent.spec)[0], is_manual=True)
    give_token(db, runner.id, token)
    agents.nudge(db, run_id)
    return runner


def note_place(db: Connection, id: str, place: Place) -> None:
    change(db, id, place={**get(db, id).place, **place})


def in_use(db: Connection, **where: str) -> int:
    """A runner that the scheduler is starting has its place reserved; one started by hand takes it when it claims."""
    holds_a_place = (runners.c.state == "active") | ((runners.c.state == "starting") & ~runners.c.is_manual)
    wanted = [runners.c[name] == value for name, value in where.items()]
    return db.execute(select(func.count()).where(holds_a_place, *wanted)).scalar_one()


def has_room(db: Connection, fleet: Fleet, backend: str, provider: str) -> bool:
    if in_use(db, backend=backend) >= fleet.backends[backend].capacity:
        return False
    return in_use(db, provider=provider) < fleet.providers[provider].capacity


def lease_of(db: Connection, run_id: str) -> AnyRow | None:
    return db.execute(select(leases).where(leases.c.run_id == run_id)).first()


def claim(db: Connection, runner_id: str, fleet: Fleet) -> AnyRow:
    """Gives the lease."""
    run_id = get(db, runner_id).run_id
    recover(db, run_id, fleet)
    _refuse_if_ended(runs.get(db, None, run_id))
    runner, lease = get(db, runner_id), lease_of(db, run_id)
    if lease and lease.runner_id == runner_id:
        return lease
    if lease:
        raise Conflict(f"The run is claimed by the runner {lease.runner_id}.", code="already_claimed")
    if runner.state != "starting":
        raise _lost()
    fleet.check(agents.get(db, run_id).spec)
    if runner.is_manual and not has_room(db, fleet, runner.backend, runner.provider):
        raise Conflict(f"The backend `{runner.backend}` or its provider is at capacity.", code="at_capacity")
    change(db, runner_id, state="active")
    row = {"run_id": run_id, "id": new_id(), "runner_id": runner_id, "expires_at": time.time() + fleet.timing.lease}
    agents.log(
        db,
        run_id,
        "system",
        kind="runner-claimed",
        runnerId=runner_id,
        message=f"The runner {runner_id} has claimed the run.",
    )
    agents.nudge(db, run_id)
    return db.execute(insert(leases).returning(leases), row).one()


def fence(db: Connection, runner: AnyRow, lease_id: str | None = None) -> AnyRow:
    """The runner's lease, if it still holds it. Every write begins here."""
    lease = lease_of(db, runner.run_id)
    if lease and lease.runner_id == runner.id and lease_id in (None, lease.id) and lease.expires_at > time.time():
        return lease
    _refuse_if_ended(runs.get(db, None, runner.run_id))
    raise _lost()


def renew(db: Connection, runner: AnyRow, lease_id: str, seconds: float) -> float:
    fence(db, runner, lease_id)
    expires_at = time.time() + seconds
    db.execute(update(leases).where(leases.c.run_id == runner.run_id).values(expires_at=expires_at))
    return expires_at


def recover(db: Connection, run_id: str, fleet: Fleet) -> list[str]:
    lease = lease_of(db, run_id)
    if lease is None or lease.expires_at > time.time():
        return []
    message = f"The lease of the runner {lease.runner_id} has expired."
    agents.log(
        db,
        run_id,
        "system",
        kind="lease-expired",
        failureKind="lease-expired",
        runnerId=lease.runner_id,
        message=message,
    )
    return let_go(db, lease, "lost", fleet)


def let_go(db: Connection, lease: AnyRow, state: str, fleet: Fleet) -> list[str]:
    """End a lease. A turn that was cut off stays open for the next runner, if the backend can take it up."""
    run_id, agent = lease.run_id, agents.get(db, lease.run_id)
    db.execute(delete(leases).where(leases.c.run_id == run_id))
    change(db, lease.runner_id, state=state)
    waits.close(db, run_id)
    # Turns are confirmed before they begin, so one that is only delivered can safely go to the next runner.
    in_doubt = [each for each in agents.open_commands(db, run_id) if each.type in ("steer", "approve", "interrupt")]
    inbox.settle(db, {each.id: "Its runner went away first." for each in in_doubt if each.type != "interrupt"})
    if agent.turn is None:
        return agents.settle(db, run_id)
    if interrupts := [each.id for each in in_doubt if each.type == "interrupt"]:
        inbox.settle(db, dict.fromkeys(interrupts))
        agents.log(
            db, run_id, "terminal_status", status="interrupted", commandId=agent.turn, error=None, failureKind=None
        )
        return agents.finish_turn(db, run_id, "interrupted", None, None)
    profile = fleet.backends.get(agent.backend)
    if profile is None or "resume" not in profile.capabilities or agent.losses + 1 >= LOSSES_OF_A_TURN:
        return agents.fail_turn(db, run_id, "lease-expired", "The runner was lost during the turn.")
    agents.change(db, run_id, losses=agent.losses + 1)
    return agents.settle(db, run_id)


def fail_to_start(db: Connection, id: str, reason: str) -> None:
    runner = get(db, id)
    if runner.state == "starting":
        change(db, id, state="failed", error=reason)
        fields = {"kind": "runner-start-failed", "failureKind": "runner-start-failed", "runnerId": id}
        agents.log(db, runner.run_id, "system", **fields, message=reason)


def _refuse_if_ended(run: AnyRow) -> None:
    if run.status in ENDED:
        raise Conflict(f"The run has ended as {run.status}.", code="run_ended")


def _lost() -> Conflict:
    return Conflict("This runner does not hold the run's lease.", code="lease_lost")
