"""The ways of running a case on the engine: plainly, in batches, continued as new, recovered, retried, restored."""

import heapq
import json
from collections import Counter, deque
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import count
from random import Random
from unittest.mock import patch

from stockpot.agents.spec import AGENT
from stockpot.engine import engine, lots, state, surroundings
from stockpot.engine.batch import PATIENCE, BatchEngine
from stockpot.engine.messages import CallbackArrived, CallFinished, ChildChanged, Outcome, TimerFired
from stockpot.engine.rewind import Past
from stockpot.engine.simulator import SimulatedRun, World
from stockpot.engine.state import Failure, Identity, RunState, Timer
from stockpot.engine.step import Call, Stored
from stockpot.events import ENDED
from stockpot.language.compiler import compile_recipe
from stockpot.language.plan import Plan
from stockpot.values import dumps, read_as
from tests.reference.case import MAIN, START, Effect, Ending, Event, Trace, child_name, reply, walk
from tests.support.recipes import CATALOGUE

WHOLE = 1_000
"""A batch that has every item, and so keeps the timing of a run without batches."""
UNASKED = -1
"""Loops pick their own batches, from two items on."""


@dataclass(frozen=True)
class Way:
    batch: int | None = None
    local: bool = False
    continues: float = 0
    """The chance, after each step, that the run goes on from its state's JSON."""
    recovers: float = 0
    """The same for going on from the records, and for a batch losing its worker."""
    mishaps: tuple[tuple[str, float], ...] = ()
    """Each is `cancel` or `outage`, which a retry follows, or `restore`, with how far into the run it strikes."""
    slice: int = engine.WORK_OF_A_SLICE
    """With less work in a step, the above can strike between any two nodes."""
    lag: float = 0
    """The longest that a run takes to read its news, so that one step may have several."""
    calls_at_once: int = state.CALLS_IN_FLIGHT
    keeps_time: bool = False
    """Do not recover where the manual lets that change when things happen."""
    seed: int = 0


def draw_way(dice, case):
    keeps_time = not (case.is_steady or dice.one_in(5))
    sizes = [None, WHOLE, WHOLE] if keeps_time else [None, 1, 2, UNASKED, UNASKED, WHOLE]
    strikes = 0 if keeps_time else dice.pick(0, 1, 1, 2, 3)
    return Way(
        batch=dice.pick(*sizes),
        local=dice.one_in(4),
        continues=dice.pick(0, 0, 0.1, 0.5),
        recovers=dice.pick(0, 0.1, 0.4, 1),
        mishaps=tuple((dice.pick("cancel", "outage", "restore"), dice.below(32) / 32) for _ in range(strikes)),
        slice=dice.pick(Way.slice, 1, 250),
        lag=0 if keeps_time else dice.pick(0, 0, 2),
        # A poll that queues behind other calls might come after its timeout.
        calls_at_once=2 if not (keeps_time or case.has_tasks) and dice.one_in(4) else Way.calls_at_once,
        keeps_time=keeps_time,
        seed=dice.below(64),
    )


@dataclass
class Observed(Trace):
    diary: list[tuple[str, Event | Effect]] = field(default_factory=list)
    """All in order, each with the run that it is of. A restored copy counts as its original."""
    is_retimed: bool = False
    is_disturbed: bool = False
    left_over: list[str] = field(default_factory=list)
    steps: int = 0


def recipes_for(case, way):
    recipes = deepcopy(case.recipes) if way.batch or way.local else case.recipes
    for recipe in recipes.values():
        recipe |= {"local": True} if way.local else {}
        for _, node in walk(recipe) if way.batch not in (None, UNASKED) else ():
            node["with"] |= {"batch": way.batch} if node["use"] == "foreach" else {}
    return recipes


@lru_cache(maxsize=64)
def _compiled(name, text):
    return compile_recipe(text, CATALOGUE, name=name).program


def run_on_the_engine(case, way, *, steps=0):
    """`steps` is about how many the run has, for placing the mishaps."""
    programs = {name: _compiled(name, json.dumps(recipe)) for name, recipe in recipes_for(case, way).items()}
    with (
        patch.object(engine, "WORK_OF_A_SLICE", way.slice),
        patch.object(lots, "LONG_LOOP", 2 if way.batch == UNASKED else lots.LONG_LOOP),
        patch.object(state, "CALLS_IN_FLIGHT", way.calls_at_once),
        patch.object(surroundings, "is_large", lambda value: isinstance(value, dict)),  # so batches use the store
    ):
        return Outside(case, way, steps).play(Plan(main=MAIN, programs=programs))


def comparable(value, names):
    """With the name of a run for its id, and without what the manual leaves open: wording, and who decided when."""
    if isinstance(value, dict):
        return {key: comparable(each, names) for key, each in value.items() if key not in ("message", "at", "by")}
    if isinstance(value, list):
        return [comparable(each, names) for each in value]
    return names.get(value, value) if isinstance(value, str) else value


class Outside(World):
    """All that is around the engine: the clock, Temporal, the store, and the services that the case scripts."""

    def __init__(self, case, way, steps):
        self.case, self.way, self.dice, self.seen = case, way, Random(way.seed), Observed()
        super().__init__(START, reloads=lambda: self.dice.random() < way.continues)
        self.names, self.tasks, self.times = {}, {}, Counter()
        self.awake, self.agenda, self.numbers = deque(), [], count()
        self.mishaps = sorted((1 + int(share * steps), kind) for kind, share in way.mishaps)
        self.seen.is_retimed = bool(way.lag) or way.calls_at_once != Way.calls_at_once
        self.owes_a_retry, self.upsets = False, 0

    def play(self, plan):
        self.root = Run(self, plan, RunState(Identity("run"), self.case.input), MAIN)
        self.root.feed()
        for command in self.case.commands:
            self.after(command.at, partial(self.command, command.type, command.payload))
        while self.awake or self.agenda:
            if not self.awake:
                self.now, _, happen = heapq.heappop(self.agenda)
                happen()
            elif self.awake.popleft().take_a_step():
                self.seen.steps += 1
                assert self.seen.steps < 100_000, "The run does not end."
                self.disturb()
        if ending := self.root.ending:
            error = ending.error and ending.error.as_data()
            self.seen.ending = Ending(ending.status, *comparable([ending.output, error], self.names))
        self.seen.left_over = [each for run in self.live_runs() for each in run.left_over()]
        return self.seen

    def after(self, seconds, happen):
        heapq.heappush(self.agenda, (self.now + seconds, next(self.numbers), happen))

    def wake(self, runner):
        if runner not in self.awake:
            self.awake.append(runner)

    def note(self, run, kind, *fields):
        fact = kind(self.now - START, run.name, *fields)
        self.seen.diary.append((run.original, fact))
        if kind is Effect or fact.type not in ("retried", "restored"):
            (self.seen.effects if kind is Effect else self.seen.events).append(fact)

    def command(self, type, payload):
        if not self.root.ending:
            self.root.command(type, **payload)

    # Services

    def move(self, run, path, attempt):
        self.times[run.original, path] += 1
        return self.case.move(run.name, path, attempt, self.times[run.original, path])

    def set_timer(self, run, timer):
        self.after(max(timer.due - self.now, 0), partial(run.feed, TimerFired(timer)))

    def poll(self, run, call):
        self.note(run, Event, "poll", call.path)
        _, done_at, body = self.tasks[call.key]
        found = [CallbackArrived(call.key, body)] if done_at <= self.now else []
        run.feed(CallFinished(call.path, call.id, Outcome()), *found)

    def serve(self, run, caller, call):
        assert call.local == self.way.local
        value, move = comparable(call.settings["value"], self.names), self.move(run, call.path, call.attempt)
        self.note(run, Effect, call.path, call.attempt, json.dumps(value, sort_keys=True), call.key)
        takes = float("inf") if move.answer == "silence" and not move.task else move.after
        if takes > call.timeout:
            outcome = Outcome(failure=Failure("timeout", "Too slow."), retry=True)
        elif move.task:
            poll = {} if move.task == "callback" else {"poll_url": "/task"}
            outcome = Outcome({"pending": True, "task_id": call.key, **poll})
            self.start_task(call.key, move, reply(call.path, value))
        elif move.answer == "yes":
            outcome = Outcome(reply(call.path, value))
        else:
            outcome = Outcome(failure=Failure("http_error", "No."), retry=move.answer == "error")
        self.after(min(takes, call.timeout), partial(_finish, caller, call, outcome))

    def start_task(self, key, move, result):
        body = {"task_id": key} | ({"result": result} if move.answer == "yes" else {"success": False})
        self.tasks[key] = move, float("inf") if move.answer == "silence" else self.now + 2 * move.after, body

    def on_wait(self, run, opened):
        key, path, wait = opened.key, opened.path, opened.wait
        if wait.kind == "task":
            move, done_at, body = self.tasks[key]
            seconds, answer = max(done_at - self.now, 0), partial(run.feed, CallbackArrived(key, body))
        else:
            move = self.move(run, path, run.records[path].attempts)
            seconds, answer = move.after, partial(run.command, "approve", key=key, approved=move.answer == "yes")
            if wait.kind == "event":
                answer = partial(run.command, "event", name=wait.event, payload=reply(path, "sent"))
        if move.answer != "silence" and move.task != "poll":
            self.after(seconds, lambda: key in run.engine.state.waits and answer())

    # Mishaps

    def may_upset(self, *, retimes):
        """Whether to recover now. Each time starts polls and batches over, which must not go on until a timeout."""
        if self.dice.random() >= self.way.recovers or (retimes and (self.way.keeps_time or self.upsets >= 3)):
            return False
        self.upsets += retimes
        self.seen.is_retimed |= retimes
        return True

    def disturb(self):
        root = self.root
        if root.ending and self.owes_a_retry:
            self.owes_a_retry = False
            if root.status != "completed":
                self.after(self.dice.choice([0, 3]), root.retry)
        elif self.mishaps and self.mishaps[0][0] <= self.seen.steps and not root.ending:
            kind, self.seen.is_disturbed = self.mishaps.pop(0)[1], True
            if kind == "restore" and not self.has_canceled_a_child():
                self.root = root.copy(None)
                self.root.set_going()
                return
            self.owes_a_retry = True
            if kind == "outage" and (calls := self.calls_that_nothing_would_handle()):
                _finish(*self.dice.choice(calls), Outcome(failure=Failure("outage", "Down.")))
            else:
                root.command("cancel")

    def has_canceled_a_child(self):
        """One that nothing waits for. A restore would leave it so, and the copy would do less than the reference."""
        return any(
            not link.wait and (run.engine.state.canceled or self.runs[id].status == "canceled")
            for run in self.live_runs()
            for id, link in run.children.items()
        )

    def live_runs(self):
        return [run for run in self.runs.values() if isinstance(run, Run) and not run.is_dormant]

    def calls_that_nothing_would_handle(self):
        return [
            (caller, call)
            for run in self.live_runs()
            for caller in (run, *run.batches.values())
            for call in caller.calls.values()
            if not (call.batch or call.poll or self.case.is_sheltered(run.name, call.path))
        ]


def carry_out(run, caller, actions):
    """The caller is the run or one of its batches. Calls that are in flight through a recovery are not made again."""
    world, wanted = run.world, caller.engine.state.calls
    for action in actions:
        match action:
            case Timer():
                world.set_timer(caller, action)
            case Call(path=path, id=id) if wanted.get(path) == id != getattr(caller.calls.get(path), "id", None):
                caller.calls[path] = action
                if action.batch:
                    run.batches[id] = Batch(run, action)
                elif action.poll:
                    world.poll(run, action)
                elif id in run.left:
                    caller.calls[path] = run.join(id)
                else:
                    world.serve(run, caller, action)
    caller.calls = {path: call for path, call in caller.calls.items() if wanted.get(path) == call.id}


def _finish(caller, call, outcome):
    for each in (caller, getattr(caller, "run", caller)):  # the run may have taken it over from its batch
        if each.calls.get(call.path) is call:
            each.feed(CallFinished(call.path, call.id, outcome))


class Run(SimulatedRun):
    """It takes one step at a time, so that anything can come between two of them."""

    sends_batches = True

    def __init__(self, world, plan, state, name, parent=None, original=None):
        super().__init__(world, plan, state, parent)
        self.name, self.original = name, original or self.id
        self.batches, self.keys = {}, set()
        self.left = {}
        """The calls that batches have left running."""
        self.is_dormant = False
        """It has been copied, or is a copy that nothing has started."""
        self.saved = None
        world.names[self.id] = name

    def feed(self, *messages):
        self._inbox += messages
        if messages and self.world.way.lag:
            self.world.after(self.world.dice.uniform(0, self.world.way.lag), self.feed)
        else:
            self.world.wake(self)

    def take_a_step(self):
        if self.is_dormant or self.ending or not (self._inbox or self.engine.has_work()):
            return False
        state, world, taken, self._inbox = self.engine.state, self.world, self._inbox, []
        was_revived, held_a_batch = state.revived, self._holds_a_batch_back()
        for each in taken:
            if isinstance(each, CallFinished):
                self.calls.pop(each.path, None)
        step = self.engine.advance(world.now, taken)
        # Without batches the loop would have opened its next items by now, and a stop would cancel their nodes.
        stops = ("node-canceled", "node-failed", "node-retrying")
        world.seen.is_retimed |= held_a_batch and any(event.type in stops for event in step.journal.events)
        self._record(step.journal)
        self.note(step.journal.events)
        carry_out(self, self, step.actions)
        for opened in step.journal.opened_waits:
            world.on_wait(self, opened)
        for batch in self.batches.values():
            batch.look()
        self.batches = {id: batch for id, batch in self.batches.items() if id in state.calls.values()}
        if self.ending:
            self._end()
        elif step.journal.events and not was_revived and world.may_upset(retimes=self._has_polls_or_batches()):
            self._recover()
        if world.reloads():
            self.engine = engine.Engine(self.engine.plan, read_as(RunState, dumps(self.engine.state)))
        self.feed()
        return True

    def join(self, id):
        batch, call = self.left.pop(id)
        self.feed(*(each for each in batch.results if each.call_id == id))
        return call

    def _holds_a_batch_back(self):
        state = self.engine.state
        return state.held and any(node and node.body for node in map(self.engine.node, state.backlog))

    def _has_polls_or_batches(self):
        waits = (self.records[path].wait for path in self.engine.state.waits.values())
        return bool(self.batches) or any(wait.poll_url for wait in waits)

    def _end(self):
        if self.parent:
            self.parent.feed(self._news())
        if self.status != "completed":  # as the store does, for batches that were cut off
            for record in self.records.values():
                record.status = "canceled" if record.status in ("running", "retrying") else record.status

    def _recover(self):
        if self.world.dice.random() < 0.5:  # the workflow is lost, and not merely behind its records
            for batch in self.batches.values():
                batch.is_lost = True
                self.calls.pop(batch.call.path, None)
            self.batches = {}
        super()._recover()

    def past(self):
        """Without a deep copy of the records, which would take most of the time."""
        children = [replace(link, status=self.world.runs[id].status) for id, link in self.children.items()]
        return Past(self.engine.plan, dict(self.records), children, deepcopy(self.engine.state.mailbox))

    def note(self, events):
        for event in events:
            if event.key not in self.keys:
                self.keys.add(event.key)
                about = self.world.names.get(event.fields.get("childRunId"), event.fields.get("nodeId"))
                self.world.note(self, Event, event.type, about)

    def _launch(self, launch):
        link, world = replace(launch.child), self.world
        self.children[link.id] = link
        if child := world.runs.get(link.id):
            child.set_going()
            return
        name = child_name(self.name, path=link.node, trigger=link.trigger, input=comparable(launch.input, world.names))
        if link.recipe == AGENT:
            Agent(self, link, name, launch.input["prompt"])
        else:
            plan = Plan.model_construct(main=link.recipe, programs=self.engine.plan.programs)
            identity = Identity(link.id, lineage=launch.lineage)
            Run(world, plan, RunState(identity, launch.input), name, self).feed()

    def set_going(self):
        """Its parent, or whoever has restored it, takes it up."""
        if self.is_dormant:
            self.is_dormant = False
            if self.saved:
                self.go_on_from(self.saved, self.engine.state.identity, restoring=True)
            self.feed()
        elif self.status in ("failed", "canceled"):
            self.retry()
        elif self.ending:
            self.parent.feed(self._news())

    def retry(self):
        self.world.note(self, Event, "retried")
        self.left = {}
        self._inbox = [each for each in self._inbox if getattr(each, "type", None) == "event"]
        super().retry()

    def copy(self, parent):
        """As a checkpoint and its restore do. The original is left standing."""
        world, state = self.world, self.engine.state
        identity = Identity(f"copy{len(world.runs)}", lineage=state.identity.lineage)
        copy = Run(world, self.engine.plan, RunState(identity, state.input), self.name, parent, self.original)
        world.note(self, Event, "restored")
        past = self.saved if self.is_dormant and self.saved else self.past()
        past, ids = deepcopy(replace(past, plan=None)), {}
        for id, link in self.children.items():
            if link.recipe != AGENT or world.runs[id].status in ENDED:
                ids[id] = world.runs[id].copy(copy).id
                copy.children[ids[id]] = replace(link, id=ids[id])
        for record in past.records.values():
            record.child = ids.get(record.child, record.child)
        links = [replace(link, status=world.runs[id].status) for id, link in copy.children.items()]
        copy.records, copy.events = past.records, list(self.events)
        if self.ending:
            copy.engine.state = replace(state, identity=identity)
            for id in copy.children:
                if getattr(world.runs[id], "is_dormant", False):
                    world.runs[id].set_going()
        else:
            copy.is_dormant = True
            if self.saved or state.started_at is not None or state.resumed:
                copy.saved = replace(past, plan=self.engine.plan, children=links)
        self.is_dormant = True
        return copy

    def left_over(self):
        unsettled = [path for path, each in self.records.items() if each.status in ("running", "retrying", "paused")]
        return [f"{self.name} {each}" for each in ([*unsettled, *self.engine.state.timers] if self.ending else ["run"])]


class Agent:
    """A child whose turn the outside takes."""

    def __init__(self, parent, link, name, prompt):
        self.parent, self.id, self.status, world = parent, link.id, "running", parent.world
        world.runs[self.id], world.names[self.id] = self, name
        move = world.move(parent, link.node, parent.records[link.node].attempts)
        ending = ("completed", reply(link.node, prompt)) if move.answer == "yes" else ("failed", None, Failure("", ""))
        world.after(move.after, partial(self._end, *ending))

    def _end(self, status, output=None, error=None):
        if self.status == "running":
            self.status = status
            self.parent.feed(ChildChanged(self.id, status, 1, output, error))

    def command(self, _cancel):
        self._end("canceled")

    def copy(self, _parent):
        return self


class Batch:
    """What `activities/batching.py` does."""

    def __init__(self, run, call):
        self.run, self.world, self.call = run, run.world, call
        self.is_lost = self._has_reported = False
        body = run.engine.node(call.batch.owner).body
        is_alone = len(body.lots) == 1 and not body.open  # else room that is free may be in the wrong place
        self.world.seen.is_retimed |= self.world.way.batch != WHOLE or not is_alone
        self._begin()

    def _begin(self):
        run, batch = self.run, read_as(Call, dumps(self.call)).batch
        stored = [each for each in batch.surroundings if isinstance(each, Stored)]
        values = {each: run.records[each.path].output if each.path else run.engine.state.input for each in stored}
        records = {record.path: record for record in self._records(batch.items)}
        self.engine = BatchEngine(run.engine.plan, batch, self.call.key, records, CATALOGUE, values)
        self.calls, self._inbox = {}, []
        self.feed()

    def _records(self, items):
        under = tuple(f"{self.call.batch.owner}[{index}]." for index in items)
        return deepcopy([record for path, record in self.run.records.items() if path.startswith(under)])

    def feed(self, *messages):
        self._inbox += messages
        self.world.wake(self)

    @property
    def results(self):
        return [each for each in self._inbox if isinstance(each, CallFinished)]

    def look(self):
        """It asks the store now and then, also while nothing happens."""
        if not (self._may_go_on or self._has_reported):
            seconds = 0 if self.world.way.keeps_time else self.world.dice.choice([0, 0.25])
            self.world.seen.is_retimed |= bool(seconds)
            self.world.after(seconds, self.feed) if seconds else self.feed()

    @property
    def _may_go_on(self):
        run, call = self.run, self.call
        if run.ending or run.engine.state.held or run.engine.state.identity != call.batch.identity:
            return False
        owner = run.records.get(call.batch.owner)
        return owner and not owner.recalls and call.batch.lot in (owner.lots or ())

    def take_a_step(self):
        run, world, engine = self.run, self.world, self.engine
        if self._has_reported or self.is_lost or run.is_dormant:
            return False
        if engine.is_over or engine.is_overdue(world.now) or not self._may_go_on:
            self._report()
            return True
        if not (self._inbox or engine.has_work()):
            return False
        if step := engine.try_step(world.now, self._inbox):
            self._record(step)
        self.feed()
        return True

    def _record(self, step):
        run, world = self.run, self.world
        self.engine.confirm()
        self._inbox = []
        if forgotten := tuple(step.journal.forgotten):
            run.records = {path: record for path, record in run.records.items() if not path.startswith(forgotten)}
        run.records |= {record.path: record for record in step.journal.nodes}
        run.note(step.journal.events)
        carry_out(run, self, step.actions)
        if self.call.batch.lot.calls:
            world.after(PATIENCE, self.feed)
        if step.journal.events and world.may_upset(retimes=True):
            self._begin()

    def _report(self):
        self._has_reported = True
        begun, own = self.engine.unfinished()
        report = self.engine.report(self._records(begun + own), self.results)
        self.run.left |= {call.id: (self, call) for call in self.calls.values()}
        _finish(self.run, self.call, read_as(Outcome, dumps(Outcome(report=report))))
