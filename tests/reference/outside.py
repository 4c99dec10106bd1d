"""Plays a case on the engine, on a virtual clock, with the services that it scripts and the mishaps of its way."""

import heapq
import json
from collections import Counter, deque
from functools import lru_cache, partial
from itertools import count
from random import Random
from unittest.mock import patch

from stockpot.engine import engine, lots, state, surroundings
from stockpot.engine.messages import CallbackArrived, CallFinished, Outcome, TimerFired
from stockpot.engine.simulator import World
from stockpot.engine.state import Failure, Identity, RunState
from stockpot.engine.step import KeyedEvent
from stockpot.language.compiler import compile_recipe
from stockpot.language.plan import Plan
from tests.reference.case import ACTIVITY, MAIN, START, Effect, Ending, Event, reply
from tests.reference.runners import Run, finish
from tests.reference.shared import Memory, Throttles
from tests.reference.ways import UNASKED, Observed, Way, comparable, recipes_for
from tests.support.recipes import CATALOGUE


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
        self.memory, self.throttles = Memory(), Throttles()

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
        if "key" in payload and not self.root.ending:
            self.send(**payload)
        elif not self.root.ending:
            self.root.command(type, **payload)

    def send(self, name, key, payload):
        self.exchange.send(KeyedEvent(f"event{next(self.numbers)}", name, key, payload), self.now)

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
        assert call.local == (self.way.local and not call.spacing)
        if call.component != ACTIVITY:
            outcome = Outcome(self.memory.answer(run, call, self.now))
            self.after(self.move(run, call.path, call.attempt).after, partial(finish, caller, call, outcome))
        elif call.spacing and (seconds := self.throttles.wait_for(call, self.now)):
            finish(caller, call, Outcome(put_off=seconds))
        else:
            self.work(run, caller, call)

    def work(self, run, caller, call):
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
            details = {"status": 503 if move.answer == "error" else 400}
            outcome = Outcome(failure=Failure("http_error", "No.", details=details), retry=move.answer == "error")
        self.after(min(takes, call.timeout), partial(finish, caller, call, outcome))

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
            if wait.event_key is not None:
                answer = partial(self.send, wait.event, wait.event_key, reply(path, "sent"))
            elif wait.kind == "event":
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
                finish(*self.dice.choice(calls), Outcome(failure=Failure("outage", "Down.")))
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
