"""Stand-ins for what drives the engine: a run's workflow and store, its batches and its agents."""

from copy import deepcopy
from dataclasses import replace
from functools import partial

from stockpot.agents.spec import AGENT
from stockpot.engine import engine
from stockpot.engine.batch import PATIENCE, BatchEngine
from stockpot.engine.messages import CallFinished, ChildChanged, Outcome
from stockpot.engine.rewind import Past
from stockpot.engine.simulator import SimulatedRun
from stockpot.engine.state import Failure, Identity, RunState, Timer
from stockpot.engine.step import Call, Stored
from stockpot.events import ENDED
from stockpot.language.plan import Plan
from stockpot.values import dumps, read_as
from tests.reference.case import Event, child_name, reply
from tests.reference.ways import WHOLE, comparable
from tests.support.recipes import CATALOGUE

FAILED = Failure("agent_failed", "No.")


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


def finish(caller, call, outcome):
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
        world.seen.cleanup_errors += [(self.name, each.code, each.node) for each in step.journal.cleanup_errors]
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
        ending = ("completed", reply(link.node, prompt)) if move.answer == "yes" else ("failed", None, FAILED)
        world.after(move.after, partial(self._end, *ending))

    def _end(self, status, output=None, error=None):
        if self.status == "running":
            self.status = status
            self.parent.feed(ChildChanged(self.id, status, 1, output, error))

    def command(self, _cancel, *, force):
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
        finish(self.run, self.call, read_as(Outcome, dumps(Outcome(report=report))))
