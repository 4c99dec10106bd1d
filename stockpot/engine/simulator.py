"""Drives the engine with a virtual clock and no server. The caller plays the components and the outside world."""

import heapq
import itertools
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

from stockpot.engine.engine import Engine
from stockpot.engine.exchange import Exchange
from stockpot.engine.messages import (
    CallbackArrived,
    CallFinished,
    ChildChanged,
    CommandArrived,
    CommandType,
    Message,
    Outcome,
    ProgressArrived,
    TimerFired,
)
from stockpot.engine.progress import News, Source, as_callback, judge
from stockpot.engine.revival import Remains, revive
from stockpot.engine.rewind import Past, resumed_state, rewind
from stockpot.engine.state import Child, Ending, Failure, Identity, LogLine, RunState, Standing, Timer
from stockpot.engine.step import Call, Event, Given, Journal, Launch, NodeRecord, OpenedWait, Reply
from stockpot.errors import Conflict
from stockpot.events import ENDED, NodeStatus, RunStatus
from stockpot.language.plan import Plan
from stockpot.values import Json, dumps, read_as

EPOCH = 1_767_225_600.0  # 2026-01-01


class World:
    """The clock, and the runs that share it. A subclass can answer for the outside world as things happen."""

    def __init__(
        self, now: float = EPOCH, reloads: Callable[[], bool] = bool, recovers: Callable[[], bool] = bool
    ) -> None:
        """After each step, `recovers` is asked whether to go on from the records, and `reloads` from a snapshot."""
        self.now, self.reloads, self.recovers = now, reloads, recovers
        self.runs: dict[str, SimulatedRun] = {}
        self.calls: list[Call] = []
        self.exchange = Exchange(lambda id, event: self.runs[id].feed(event))
        self._alarms: list[tuple[float, int, SimulatedRun, Timer]] = []
        self._order = itertools.count()

    def on_call(self, run: "SimulatedRun", call: Call) -> None:
        self.calls.append(call)

    def on_wait(self, run: "SimulatedRun", opened: OpenedWait) -> None:
        """A node has paused."""

    def stands_in_for(self, run: "SimulatedRun", launch: Launch) -> bool:
        """Whether the child is played from outside, and not simulated."""
        return False

    def start(self, plan: Plan, input: Json, id: str = "run") -> "SimulatedRun":
        run = SimulatedRun(self, plan, RunState(Identity(id, public_url="http://stockpot.invalid"), input))
        run.feed()
        return run

    def set_timer(self, run: "SimulatedRun", timer: Timer) -> None:
        heapq.heappush(self._alarms, (timer.due, next(self._order), run, timer))

    def next_timer(self) -> tuple["SimulatedRun", Timer] | None:
        while self._alarms:
            *_, run, timer = self._alarms[0]
            if run.engine.state.timers.get(timer.name) == timer:
                return run, timer
            heapq.heappop(self._alarms)
        return None

    def fire(self, run: "SimulatedRun", timer: Timer) -> None:
        self.now = max(self.now, timer.due)
        run.feed(TimerFired(timer))

    def sleep(self, seconds: float) -> None:
        until = self.now + seconds
        while (found := self.next_timer()) and found[1].due <= until:
            self.fire(*found)
        self.now = until


class SimulatedRun:
    sends_batches = False
    """A subclass that sets it has to run them."""

    def __init__(self, world: World, plan: Plan, state: RunState, parent: "SimulatedRun | None" = None) -> None:
        self.world, self.parent, self.id = world, parent, state.identity.id
        self.engine = Engine(plan, replace(state, sends_batches=self.sends_batches))
        self.events: list[Event] = []
        self.records: dict[str, NodeRecord] = {}
        self.given: dict[str, Given] = {}
        self.calls: dict[str, Call] = {}
        self.children: dict[str, Child] = {}
        self.checkpoints: list[Past] = []
        self.cleanup_errors: list[Failure] = []
        self.reply: Reply | None = None
        self._standing, self._awaited = Standing(), set[str]()
        self._inbox: list[Message] = []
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

    def hear(self, path: str, news: News, source: Source = "A callback") -> None:
        """What the store makes of news for a node that is waiting by its `pending.done`."""
        record = self.records[path]
        if record.status != "paused" or not (record.wait and record.wait.until):
            return
        if (verdict := judge(record.wait.until, news, source)).is_done:
            self.call_back(path, as_callback(record.key, news))
        else:
            self.feed(ProgressArrived(record.key, LogLine(self.world.now, verdict.level, verdict.message)))

    def command(self, type: CommandType, **payload: Json) -> None:
        if type == "approve" and "key" not in payload:
            payload["key"] = self.records[payload["nodeId"]].key
        self._commands += 1
        self.feed(CommandArrived(f"{self.id}-command-{self._commands}", type, payload))

    def feed(self, *messages: Message) -> None:
        """Advance until nothing more can move."""
        self._inbox += messages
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

    def _step(self, messages: list[Message]) -> None:
        state = self.engine.state
        was_revived, step = state.revived, self.engine.advance(self.world.now, messages)
        started = [each for each in step.actions if isinstance(each, Call) and state.calls.get(each.path) == each.id]
        started = [call for call in started if self.calls.get(call.path) != call]
        for action in step.actions:
            if isinstance(action, Timer):
                self.world.set_timer(self, action)
        self.calls = {path: call for path, call in self.calls.items() if state.calls.get(path) == call.id}
        self.calls |= {call.path: call for call in started}
        self._record(step.journal)
        for call in started:
            self.world.on_call(self, call)
        for opened in step.journal.opened_waits:
            self.world.on_wait(self, opened)
        if not (was_revived or state.ended) and self.world.recovers():
            self._recover()
        if self.world.reloads():
            self.engine = Engine(self.engine.plan, read_as(RunState, dumps(self.engine.state)))

    def _recover(self) -> None:
        lost, past = self.engine.state, self.past()
        known = (self._standing, lost.held, past.mailbox, past.children, frozenset(self._awaited))
        remains = Remains(lost.input, lost.started_at or 0, past.records, *known)
        state = revive(past.plan, lost.identity, remains, self.world.now, sends_batches=self.sends_batches)
        self.engine = Engine(past.plan, state)
        for timer in self.engine.state.timers.values():
            self.world.set_timer(self, timer)

    def _record(self, journal: Journal) -> None:
        self.events += journal.events
        if forgotten := tuple(journal.forgotten):
            self.records = {path: record for path, record in self.records.items() if not path.startswith(forgotten)}
        self.records |= {record.path: record for record in journal.nodes}
        self.given |= journal.given
        self._standing = journal.standing or self._standing
        self._awaited |= {launch.child.id for launch in journal.launches}
        self._awaited -= {event.fields["childRunId"] for event in journal.events if event.type == "child-completed"}
        self.cleanup_errors += journal.cleanup_errors
        self.reply = self.reply or journal.reply
        self.world.exchange.record(journal)
        for launch in journal.launches:
            self._launch(launch)
        if journal.checkpoint:
            self.checkpoints.append(self.past())
        for id in journal.canceled_children:
            if child := self.world.runs.get(id):
                child.command("cancel", force=self._standing.forced)
            else:
                self._inbox.append(ChildChanged(id, "canceled", 1))

    def _launch(self, launch: Launch) -> None:
        if self.world.stands_in_for(self, launch):
            return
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
        self.records |= {path: rewound.carried(past.records[path]) for path in rewound.kept if path not in self.records}
        self._standing, self._awaited, self.cleanup_errors = Standing(), set(), []
        self.engine = Engine(plan, resumed_state(identity, self.engine.state.input, past, plan, rewound, restoring))
        self.engine.state.sends_batches = self.sends_batches
        self.feed()
