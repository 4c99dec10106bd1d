"""Plays the world for one case: calls, callbacks, people and events, each at its virtual time."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

from stockpot.agents.spec import AGENT
from stockpot.components import Component
from stockpot.conversations.memory import Memory
from stockpot.conversations.past import Past, owner_of, past_of
from stockpot.engine.callbacks import check_callback
from stockpot.engine.messages import CallFinished, ChildChanged, Outcome
from stockpot.engine.progress import news_of
from stockpot.engine.simulator import EPOCH, SimulatedRun, World
from stockpot.engine.state import Failure
from stockpot.engine.step import Call, KeyedEvent, Launch, NodeRecord, OpenedWait, Spacing
from stockpot.errors import BadValue, StockpotError
from stockpot.events import NodeStatus, RunStatus
from stockpot.language import paths
from stockpot.language.inputs import accept_input, misfits_of_decision
from stockpot.language.plan import Plan
from stockpot.openapi.requests import http_settings
from stockpot.secrets.custody import is_pure_call, sealed_callback, secrets_of_plan
from stockpot.secrets.sealing import masked
from stockpot.testing.cases import Case, Mock, SentEvent
from stockpot.testing.given_files import GivenFiles
from stockpot.testing.offline import OfflineAttempt, OfflineVault, Shelf, at_once
from stockpot.testing.rounds import results_in, scripted_reply
from stockpot.testing.script import Script
from stockpot.testing.slow_services import SlowServices
from stockpot.values import Json

if TYPE_CHECKING:
    from stockpot.testing.memory import OfflineMemory

_MOST_MOVES = 1_000_000


@dataclass(frozen=True)
class Result:
    status: RunStatus
    """`paused` if it waits for something that will never come."""
    output: Json
    error: Failure | None
    nodes: dict[str, NodeRecord]
    """By path, with `recipe:` before it for a child run's."""
    statuses: dict[str, NodeStatus]
    """Of the top-level nodes."""
    calls: dict[str, list[dict[str, Json]]]
    """The rendered `with` of each call."""
    elapsed: float
    files: dict[str, bytes]
    notifications: list[dict[str, str]]
    state: dict[str, Json]
    """The recipe's own, at the end."""
    tenant_state: dict[str, Json]
    reached: set[tuple[str, str | None]]
    """The recipe's nodes that started, without indexes, and the slots that they took."""
    cleanup_errors: list[Failure] = field(default_factory=list)
    reply: dict[str, Json] | None = None
    """The `status`, `headers` and `body` of the first `respond` node."""


class Player(World):
    def __init__(self, plan: Plan, components: Mapping[str, Component], case: Case, given: GivenFiles) -> None:
        super().__init__(case.now.timestamp() if case.now else EPOCH)
        self._plan, self._components, self._case = plan, components, case
        self._script, self._shelf, self._vault = Script(case), Shelf(self._remembered), OfflineVault(case.secrets)
        self._shelf.files |= given.of(case)
        self._memory: OfflineMemory | None = None
        self._secrets = secrets_of_plan(plan)
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._sent: dict[str, list[dict[str, Json]]] = defaultdict(list)
        self._have_turns: set[str] = set()
        self._free_at: dict[str, float] = {}
        self._services = SlowServices(self._later, self._sealed)

    def play(self) -> Result:
        try:
            return self._play()
        finally:
            if self._memory:
                self._memory.close()

    def _remembered(self) -> "OfflineMemory":
        from stockpot.testing.memory import OfflineMemory  # slow to import, and most cases have no need of it

        self._memory = self._memory or OfflineMemory(self._plan, self._case, self.runs, self.now)
        return self._memory

    def _play(self) -> Result:
        began = self.now
        if self._case.state or self._case.tenant_state or self._case.seen:
            self._remembered()
        run = self.start(self._plan, accept_input(self._plan.program, self._case.input, bounded=False))
        for event in self._case.events:
            self._later(event.after, partial(self._send, run, event))
        if cancel := self._case.cancel:
            self._later(cancel.after, partial(run.command, "cancel", force=cancel.force))
        for _ in range(_MOST_MOVES):
            timer = self.next_timer()
            if self._agenda and (timer is None or self._agenda[0][0] <= timer[1].due):
                self.now, _, action = heapq.heappop(self._agenda)
                action()
            elif timer:
                self.fire(*timer)
            else:
                return self._result(run, began)
        raise BadValue(f"The run had not ended after {_MOST_MOVES:,} calls and timers.")

    def _later(self, seconds: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (self.now + seconds, next(self._order), action))

    def _send(self, run: SimulatedRun, event: SentEvent) -> None:
        if event.key is None:
            run.command("event", name=event.name, payload=event.payload)
        else:
            self.exchange.send(KeyedEvent(str(next(self._order)), event.name, event.key, event.payload), self.now)

    def _until_its_turn(self, call: Call, spacing: Spacing) -> float:
        if call.id in self._have_turns:
            return 0
        self._have_turns.add(call.id)
        turn = max(self.now, self._free_at.get(spacing.throttle, self.now))
        self._free_at[spacing.throttle] = turn + spacing.seconds
        return turn - self.now

    def on_call(self, run: SimulatedRun, call: Call) -> None:
        if call.poll:
            self._later(0, partial(self._services.answer_poll, run, call))
            return
        if call.spacing and (seconds := self._until_its_turn(call, call.spacing)):
            self._later(0, partial(run.feed, CallFinished(call.path, call.id, Outcome(put_off=seconds))))
            return
        address, component = _address(run, call.path), self._components[call.component]
        mock, past = self._script.next(address), None
        if call.is_round:  # the conversation's own mocks are its model's
            owner, _ = owner_of(call.path)
            past = past_of(run.engine.plan, call.path, run.given[owner].settings, run.records.values())
            address = _address(run, owner)
            mock = mock or self._script.next(address)
        if mock is None and not _is_harmless(component, call):
            use = run.engine.plan.trail(call.path)[-1].use
            raise BadValue(f"`{address}` uses `{use}`, and has no mock. Add one, such as `{address}: {{output: …}}`.")
        attempt = OfflineAttempt(component, call, self._shelf, self.now)
        outcome = self._outcome(attempt, call, address, mock or Mock(real=True), past)
        if call.is_tested:
            outcome = self._services.first_reply(run, call, mock or Mock(real=True), outcome)
        seconds = mock.after if mock and mock.kind != "callback" else 0
        if seconds > call.timeout:
            seconds, outcome = (
                call.timeout,
                Outcome(failure=Failure("timeout", "The attempt took longer than its `timeout`."), retry=True),
            )
        self._later(seconds, partial(run.feed, CallFinished(call.path, call.id, outcome)))
        if mock and mock.callback is not None and not call.is_tested:
            body = {**mock.callback, "task_id": call.key}
            check_callback(body)
            self._later(mock.after, partial(run.call_back, call.path, self._sealed(call, body)))

    def _sealed(self, call: Call, body: dict[str, Json]) -> dict[str, Json]:
        return at_once(sealed_callback(body, self._vault, call.tenant, self._secrets, call.run_id, call.path))

    def _outcome(self, attempt: OfflineAttempt, call: Call, address: str, mock: Mock, past: Past | None) -> Outcome:
        try:
            own = (past.settings if past else {}) | attempt.receive(self._vault)
            settings = http_settings(call.operation, own) if call.operation else own
            # A mock does not excuse settings that the real component would refuse.
            arguments = self._components[call.component].arguments(settings)
            if past and arguments.get("memory") is not None:
                Memory(arguments["memory"], ttl=arguments.get("memory_ttl"))
        except StockpotError as error:
            return attempt.fail(error)
        self._sent[address].append(masked(own | {"results": results_in(past)} if past else own))
        if mock.real:
            return attempt.run(settings)
        if mock.error:
            return attempt.refuse(mock.error)
        if past:
            return attempt.reply(scripted_reply(address, mock, past))
        return (
            Outcome({"pending": True, "task_id": call.key}) if mock.kind == "callback" else attempt.reply(mock.output)
        )

    def on_wait(self, run: SimulatedRun, opened: OpenedWait) -> None:
        self._services.note_wait(run, opened)
        mock = self._script.next(_address(run, opened.path)) if opened.wait.kind == "approval" else None
        if mock is None or mock.approve is None:
            return
        form = opened.wait.form
        if mock.approve and form and (problems := misfits_of_decision(form, mock.values, ("values",))):
            raise BadValue(f"The mock of `{opened.path}` does not fit its form. {problems[0].message}")
        self._later(
            mock.after,
            partial(run.command, "approve", key=opened.key, approved=mock.approve, values=mock.values, by="test"),
        )

    def stands_in_for(self, run: SimulatedRun, launch: Launch) -> bool:
        child = launch.child
        mock = self._script.next(_address(run, child.node)) if child.node else None
        if mock:
            failure = Failure(mock.error.code, mock.error.message, details=mock.error.details) if mock.error else None
            self._later(
                mock.after,
                partial(
                    run.feed, ChildChanged(child.id, "failed" if failure else "completed", 1, mock.output, failure)
                ),
            )
        elif child.recipe == AGENT:
            raise BadValue(
                f"`{child.node}` uses `agent`, and has no mock. Add one with `output: {{message: …, diff: …}}`."
            )
        return mock is not None

    def _result(self, run: SimulatedRun, began: float) -> Result:
        ending, own = run.ending, run.records.values()
        error = ending.error if ending else None
        ended = run.events[-1].time if ending else self.now
        started = [record for record in own if record.attempts]
        return Result(
            status=run.status,
            output=masked(ending.output) if ending else None,
            error=replace(error, message=masked(error.message)) if error else None,
            nodes={
                _address(each, path): replace(record, output=masked(record.output))
                for each in self.runs.values()
                for path, record in each.records.items()
            },
            statuses=run.statuses,
            calls=dict(self._sent),
            elapsed=ended - began,
            files={file.name: content for file, content in self._shelf.files.values()},
            notifications=self._shelf.notifications,
            state=self._memory.values("recipe", ended) if self._memory else {},
            tenant_state=self._memory.values("tenant", ended) if self._memory else {},
            reached={
                (paths.without_indexes(record.path), slot)
                for record in started
                for slot in (None, record.slot or ("error" if record.status == "failed" else None))
            },
            cleanup_errors=run.cleanup_errors,
            reply=masked(news_of(reply.body, dict(reply.headers), reply.status)) if (reply := run.reply) else None,
        )


def _address(run: SimulatedRun, path: str) -> str:
    return f"{run.engine.plan.main}:{path}" if run.parent else path


def _is_harmless(component: Component, call: Call) -> bool:
    without = ["to"] if call.component == "notify" else component.spec.pure_without
    return component.spec.pure or call.component == "export" or is_pure_call(call, without)
