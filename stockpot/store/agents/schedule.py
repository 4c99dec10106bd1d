"""The scheduler's look at one run: what is overdue, whether a runner is needed, and when to look again."""

import time

from sqlalchemy import Connection, update

from stockpot.agents.profiles import Fleet
from stockpot.engine.state import Failure
from stockpot.errors import Invalid
from stockpot.events import ENDED
from stockpot.store import endings, inbox, recoveries, runs, wakeups
from stockpot.store.agents import runners
from stockpot.store.agents import runs as agents
from stockpot.store.sql import AnyRow
from stockpot.store.tables import commands
from stockpot.values.durations import format_duration
from stockpot.wire.protocol import Look, Outlook

START_ATTEMPTS = 3
_WHILE_AT_CAPACITY = 2.0


def look(db: Connection, request: Look, fleet: Fleet) -> tuple[Outlook, list[str]]:
    """Also gives the runs that now have something in their inbox."""
    id = request.run_id
    agents.get(db, id)
    _claim(db, runs.get(db, None, id), request.execution)
    woken = agents.end(db, id, "canceled") if request.canceled else []
    looker = _Look(db, id, fleet)
    for check in (looker.lease, looker.timeout, looker.starts, looker.commands, looker.dispatch):
        if runs.get(db, None, id).status not in ENDED:
            woken += agents.settle(db, id) + check()
    run, agent = runs.get(db, None, id), agents.get(db, id)
    inbox.drop_internal(db, id)
    wakeups.clear(db, id)
    outlook = Outlook(
        ending=endings.stored_ending(db, run) if run.status in ENDED else None,
        start_runner=looker.runner_to_start,
        seconds=max(min(looker.deadlines) - time.time(), 0.05) if looker.deadlines else None,
        mirror=agent.spec.trace_sink is not None and (agent.traced_seq < run.last_seq or agent.busy_since is not None),
        summary=f"The agent is {'at work' if agent.turn else 'waiting for a runner' if agent.busy_since else 'idle'}.",
    )
    return outlook, woken


def _claim(db: Connection, run: AnyRow, execution: str) -> None:
    if run.execution == execution:
        runs.change(db, run.id, recoveries=0, trouble=None)
        return
    if run.recovery and run.execution:
        recoveries.log(db, run, run.recovery.reason, execution)
    runs.change(db, run.id, execution=execution, start_after=None, recovery=None, trouble=None)


class _Look:
    def __init__(self, db: Connection, run_id: str, fleet: Fleet) -> None:
        self._db, self._id, self._fleet = db, run_id, fleet
        self.deadlines: list[float] = []
        self.runner_to_start: str | None = None

    def _is_due(self, deadline: float) -> bool:
        if deadline > time.time():
            self.deadlines.append(deadline)
        return deadline <= time.time()

    def _fail(self, kind: str, message: str) -> list[str]:
        return agents.end(self._db, self._id, "failed", Failure(kind, message))

    def lease(self) -> list[str]:
        lease = runners.lease_of(self._db, self._id)
        return runners.recover(self._db, self._id, self._fleet) if lease and self._is_due(lease.expires_at) else []

    def timeout(self) -> list[str]:
        agent = agents.get(self._db, self._id)
        allowed = agent.spec.execution_policy.timeout_ms / 1000
        if agent.busy_since and self._is_due(agent.busy_since + allowed):
            return self._fail("timeout", f"The turn did not end within its `timeoutMs` of {format_duration(allowed)}.")
        return []

    def starts(self) -> list[str]:
        patience = self._fleet.timing.start
        for runner in runners.of_runs(self._db, [self._id]):
            if runner.state == "starting" and self._is_due(runner.created_at + patience):
                runners.fail_to_start(
                    self._db, runner.id, f"The runner did not claim the run within {format_duration(patience)}."
                )
        return []

    def commands(self) -> list[str]:
        agent, patience = agents.get(self._db, self._id), self._fleet.timing.command
        for command in agents.open_commands(self._db, self._id):
            # A turn that is only waiting for capacity is bounded by the timeout instead.
            is_queued = command.type in agents.TURNS and agent.spec.dispatch == "auto"
            if command.state != "accepted" or is_queued or not self._is_due(command.created_at + patience):
                continue
            error = f"No runner fetched it within {format_duration(patience)}."
            self._db.execute(update(commands).where(commands.c.id == command.id).values(state="expired", error=error))
            fields = {
                "kind": "command-expired",
                "commandId": command.id,
                "message": f"A `{command.type}` expired. {error}",
            }
            agents.log(self._db, self._id, "system", **fields)
            if (command.payload or {}).get("final"):
                return self._fail("command-expired", f"The final turn expired. {error}")
        return []

    def dispatch(self) -> list[str]:
        db, agent = self._db, agents.get(self._db, self._id)
        if agent.spec.dispatch == "manual" or runners.lease_of(db, self._id) or not agents.has_work(db, agent):
            return []
        ours = [runner for runner in runners.of_runs(db, [self._id]) if not runner.is_manual]
        if ours and ours[-1].state == "starting":
            self.runner_to_start = None if ours[-1].token_digest else ours[-1].id
            return []
        if [runner.state for runner in ours[-START_ATTEMPTS:]] == ["failed"] * START_ATTEMPTS:
            return self._fail("runner-start-failed", f"No runner could be started. {ours[-1].error}")
        try:
            self._fleet.check(agent.spec)
        except Invalid as refusal:
            return self._fail(refusal.code, refusal.message)
        self._reserve(agent, ours)
        return []

    def _reserve(self, agent: AnyRow, earlier: list[AnyRow]) -> None:
        db, fleet = self._db, self._fleet
        free = [name for name in fleet.providers_for(agent.spec) if runners.has_room(db, fleet, agent.backend, name)]
        if not free:
            self.deadlines.append(time.time() + _WHILE_AT_CAPACITY)
            return
        provider = min(free, key=lambda name: sum(each.provider == name and each.state == "failed" for each in earlier))
        runner = runners.add(db, agent, provider, is_manual=False)
        self.runner_to_start = runner.id
        self.deadlines.append(runner.created_at + fleet.timing.start)
