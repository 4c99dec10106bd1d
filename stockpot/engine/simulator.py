"""Drives the engine with a virtual clock and no server. The caller plays the components and the outside world."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace

from stockpot.engine.engine import Engine
from stockpot.engine.happenings import (
    CallbackArrived,
    CallFinished,
    ChildChanged,
    CommandArrived,
    CommandType,
    Happening,
    Outcome,
    TimerFired,
)
from stockpot.engine.rewind import Past, resumed_state, rewind
from stockpot.engine.state import Child, Ending, Identity, RunState, Timer
from stockpot.engine.step import Call, Event, Journal, Launch, NodeRecord
from stockpot.errors import Conflict
from stockpot.events import ENDED, NodeStatus, RunStatus
from stockpot.language.plan import Plan
from stockpot.values import Json, dumps, read_as

EPOCH = 1_767_225_600.0  # 2026-01-01


@dataclass
class World:
    """The clock, and the runs that share it."""

    now: float = EPOCH
    reloads: Callable[[], bool] = lambda: False
    """Asked after each step whether to go on from a serialised snapshot."""
    runs: dict[str, "SimulatedRun"] = field(default_factory=dict)
    calls: list[Call] = field(default_factory=list)
    """Every call that was made."""

    def start(self, plan: Plan, input: Json, id: str = "run") -> "SimulatedRun":
        run = SimulatedRun(self, plan, RunState(Identity(id, public_url="http://stockpot.invalid"), input))
        run.feed()
        return run

    def in_flight(self) -> list[tuple["SimulatedRun", Call]]:
        return [(run, call) for run in self.runs.values() for call in run.calls.values()]

    def timers(self) -> list[tuple["SimulatedRun", Timer]]:
        """The soonest first."""
        found = [(run, timer) for run in self.runs.values() for timer in run.engine.state.timers.values()]
        return sorted(found, key=lambda each: each[1].due)

    def fire(self, run: "SimulatedRun", timer: Timer) -> None:
        self.now = max(self.now, timer.due)
        run.feed(TimerFired(timer))

    def sleep(self, seconds: float) -> None:
        until = self.now + seconds
        while (timers := self.timers()) and timers[0][1].due <= until:
            self.fire(*timers[0])
        self.now = until


class SimulatedRun:
    def __init__(self, world: World, plan: Plan, state: RunState, parent: "SimulatedRun | None" = None) -> None:
        self.world, self.parent, self.id = world, parent, state.identity.id
        self.engine = Engine(plan, state)
        self.events: list[Event] = []
        self.records: dict[str, NodeRecord] = {}
        self.calls: dict[str, Call] = {}
        self.children: dict[str, Child] = {}
        self.checkpoints: list[Past] = []
        self._inbox: list[Happening] = []
        self._is_busy = False
        self._commands = 0
        world.runs[self.id] = self

    @property
    def status(self) -> RunStatus:
        return self.engine.status

    @property
    def ending(self) -> Ending | None:
        return self.engine.state.ending if self.engine.state.ended else None

    @property
    def statuses(self) -> dict[str, NodeStatus]:
        nodes = self.engine.plan.program.graph.nodes
        return {id: self.records[id].status if id in self.records else "pending" for id in nodes}

    def finish(self, path: str, outcome: Outcome) -> None:
        self.feed(CallFinished(path, self.calls[path].id, outcome))

    def call_back(self, path: str, body: dict[str, Json]) -> None:
        self.feed(CallbackArrived(self.records[path].key, body))

    def command(self, type: CommandType, **payload: Json) -> None:
        if type == "approve":
            payload["key"] = self.records[payload["nodeId"]].key
        self._commands += 1
        self.feed(CommandArrived(f"{self.id}-command-{self._commands}", type, payload))

    def feed(self, *happenings: Happening) -> None:
        """Advance until nothing more can move."""
        self._inbox += happenings
        if self._is_busy:  # a child is answering within its parent's step
            return
        self._is_busy = True
        before = self.status
        while self._inbox or self.engine.has_work():
            taken, self._inbox = self._inbox, []
            self._step(taken)
        self._is_busy = False
        if self.parent and self.status != before:
            self.parent.feed(self._news())

    def _step(self, happenings: list[Happening]) -> None:
        step = self.engine.advance(self.world.now, happenings)
        state = self.engine.state
        started = [each for each in step.actions if isinstance(each, Call) and state.calls.get(each.path) == each.id]
        self.world.calls += started
        self.calls = {path: call for path, call in self.calls.items() if state.calls.get(path) == call.id}
        self.calls |= {call.path: call for call in started}
        self._record(step.journal)
        if self.world.reloads():
            self.engine = Engine(self.engine.plan, read_as(RunState, dumps(state)))

    def _record(self, journal: Journal) -> None:
        self.events += journal.events
        if forgotten := tuple(journal.forgotten):
            self.records = {path: record for path, record in self.records.items() if not path.startswith(forgotten)}
        self.records |= {record.path: record for record in journal.nodes}
        for launch in journal.launches:
            self._launch(launch)
        if journal.checkpoint:
            self.checkpoints.append(self.past())
        for id in journal.canceled_children:
            self.world.runs[id].command("cancel")

    def _launch(self, launch: Launch) -> None:
        link = self.children[launch.child.id] = replace(launch.child)
        plan = Plan.model_construct(main=link.recipe, programs=self.engine.plan.programs)
        child = self.world.runs.get(link.id)
        if child is None:
            identity = replace(self.engine.state.identity, id=link.id, attempt=1, lineage=launch.lineage)
            SimulatedRun(self.world, plan, RunState(identity, launch.input), self).feed()
        elif child.status in ("failed", "canceled"):
            child.retry(plan)
        else:
            self._inbox.append(child._news())

    def _news(self) -> ChildChanged:
        ending = self.ending or Ending("completed")
        return ChildChanged(self.id, self.status, len(self.events), ending.output, ending.error)

    def past(self) -> Past:
        """What a checkpoint of this run alone would hold."""
        children = [replace(link, status=self.world.runs[id].status) for id, link in self.children.items()]
        return Past(self.engine.plan, deepcopy(self.records), children, deepcopy(self.engine.state.mailbox))

    def retry(self, plan: Plan | None = None, start: str | None = None) -> None:
        if self.status not in ENDED:
            raise Conflict(f"The run is {self.status}.")
        identity = self.engine.state.identity
        self.go_on_from(self.past(), replace(identity, attempt=identity.attempt + 1), plan, start)

    def go_on_from(
        self,
        past: Past,
        identity: Identity,
        plan: Plan | None = None,
        start: str | None = None,
        restoring: bool = False,
    ) -> None:
        plan = plan or past.plan
        rewound = rewind(past, plan, start=start, restoring=restoring)
        self.records = {path: record for path, record in past.records.items() if rewound.keeps_record(path)}
        self.engine = Engine(plan, resumed_state(identity, self.engine.state.input, past, plan, rewound, restoring))
        self.feed()
