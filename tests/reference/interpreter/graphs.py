"""Graphs and their nodes: edges, attempts, `catch`, undos and `finally`."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jinja2

from tests.reference.clock import First
from tests.reference.interpreter.expressions import holds, holds_for, render
from tests.reference.interpreter.world import Failure, Final, Lasting, Passing, Region, Stopped, TooLarge, always, never

RETRY = {"max": 3, "delay": 1, "backoff": 2, "max_delay": 60}

BEHAVIOURS = {}
ACTIVITIES = set()


def control(function):
    BEHAVIOURS[function.__name__.rstrip("_")] = function
    return function


def activity(function):
    """Its `timeout` is its call's."""
    ACTIVITIES.add(function.__name__)
    return control(function)


@dataclass(frozen=True)
class Site:
    """Where a graph runs."""

    run: Any
    recipe: str
    prefix: str = ""
    rank: tuple = ()
    """What is at a higher one is undone first."""
    owing: list = field(default_factory=list)
    """The completed nodes whose `undo` has not run. Each undo and each `finally` has a list of its own."""
    is_cleanup: bool = False


class Scope:
    """One running copy of a graph: a recipe, a body, an item, a round, an undo or a `finally`."""

    def __init__(self, site, region, graph, data, names):
        self.site, self.run, self.region, self.graph, self.data = site, site.run, region, graph, data
        self.names = names | {"nodes": dict(names.get("nodes", {}))}
        self.nodes = {id: Node(self, id, written) for id, written in graph["nodes"].items()}
        self.is_race, self.winner, self.is_cleaning_up = False, None, False

    async def play(self):
        for done in [self.run.clock.spawn(node.play()) for node in self.nodes.values()]:
            await First(done)
        self.run.clock.use(self.region)
        if self.region.failure:
            raise self.region.failure
        if self.winner:
            return self.winner.output
        if any(node.status == "canceled" for node in self.nodes.values()):
            raise Stopped
        if self.is_race:
            self.fail(Failure("no_winner", None))
        try:
            return render(self.graph["output"], self.names) if "output" in self.graph else self.default_output()
        except jinja2.UndefinedError:
            self.fail(Failure("expression_error", None))

    def fail(self, failure):
        self.region.fail(failure)
        raise self.region.failure

    def default_output(self):
        ends = {id: node for id, node in self.nodes.items() if not self.slots_after(id)}
        if len(ends) == 1:
            return ends.popitem()[1].output
        return {id: node.output for id, node in ends.items() if node.status == "completed"}

    def slots_after(self, id):
        return [slot for node in self.nodes.values() for source, slot in node.edges if source == id]

    def completed(self, node):
        self.names["nodes"][node.id] = node.output
        if "undo" in node.written:
            self.site.owing.append(node)
        if self.is_race and not (self.slots_after(node.id) or self.winner or self.region.failure):
            self.winner = node
            self.region.stop(grace=0)

    async def play_and_clean_up(self):
        """A recipe or a group. The region around a group's is the one that its `timeout` fails."""
        output, trouble, whole = None, None, self.region.outer or self.region
        try:
            output = await self.play()
        except (Failure, Stopped) as error:
            trouble = error
        self.is_cleaning_up = True
        if trouble := whole.failure or trouble:
            await self.undo()
        if "finally" in self.graph:
            error = trouble.data if isinstance(trouble, Failure) else None
            ending = {"status": "failed" if error else "canceled" if trouble else "completed", "error": error}
            names = self.names | {"run": self.names["run"] | ending}
            failure = await self.clean_up(f"{self.site.prefix}finally.", self.graph["finally"], self.data, names)
            if failure and not trouble:
                self.region.fail(failure)
        self.run.clock.use(self.region)
        if whole.failure or self.region.is_canceled:
            await self.undo()
        if trouble := whole.failure or trouble:
            raise trouble
        return output

    async def undo(self, under=None, but=()):
        owing = self.site.owing
        due = [node for node in owing if node.path.startswith(under or self.site.prefix)]
        due = [node for node in due if not node.path.startswith(but)]
        owing[:] = [node for node in owing if node not in due]
        for node in sorted(due, key=lambda each: (*each.rank, float("inf")), reverse=True):
            await node.scope.clean_up(f"{node.path}.", {"undo": node.written["undo"]}, node.output, node.scope.names)

    async def clean_up(self, prefix, nodes, data, names):
        """Only a forced `cancel` stops it. Gives its failure."""
        run, region = self.run, Region(self.run.world, cause=self.region)
        if run.is_forced:
            return None
        run.cleanups.append(region)
        try:
            await Scope(
                Site(run, self.site.recipe, prefix, is_cleanup=True), region, {"nodes": nodes}, data, names
            ).play()
        except Failure as failure:
            region.handle()
            run.world.meaning.cleanup_errors.append((run.name, failure.code, failure.node))
        except Stopped:
            pass
        return region.failure


class Node:
    def __init__(self, scope, id, written):
        self.scope, self.id, self.written, self.path = scope, id, written, scope.site.prefix + id
        self.run, self.world, self.clock = scope.run, scope.run.world, scope.run.clock
        self.settings = written.get("with", {})
        self.edges = [tuple(edge.partition(".")[::2]) for edge in written.get("after", [])]
        self.status, self.slot, self.output, self.failure = "pending", None, None, None
        self.settled, self.region = self.clock.signal(), scope.region
        self.attempt, self.key, self.only_body = 0, None, None
        self.finished_items = {}

    async def play(self):
        try:
            if await self.is_due():
                self.output = await self.persevere()
                if len(json.dumps(self.output)) > 100_000:
                    raise TooLarge
                self.status = "completed"
                self.scope.completed(self)
            else:
                self.status = "skipped"
        except Stopped:
            self.status = "canceled"
        except Failure as failure:
            self.status, self.failure, self.slot = "failed", failure, self.case_for(failure) or "error"
            if self.handles(failure):
                self.region.handle()
            else:
                self.scope.region.fail(failure)
        self.tell(f"node-{self.status}")
        self.settled.set()

    async def is_due(self):
        sources = [self.scope.nodes[id] for id, _ in self.edges]
        for source in sources:
            if await First(source.settled, self.region.stopped) is not source.settled:
                raise Stopped
            if source.status == "canceled" or (source.failure and not source.handles(source.failure)):
                raise Stopped
        await self.region.wait(self.run.unpaused)
        live = [source.leads_through(slot) for source, (_, slot) in zip(sources, self.edges, strict=True)]
        is_met = not live or (all if self.written.get("join") == "all" else any)(live)
        return is_met and holds(self.written.get("if", True), self.names)

    def leads_through(self, slot):
        return slot == self.slot if self.failure else self.status == "completed" and slot in ("", self.slot)

    @cached_property
    def chain(self):
        return max((self.scope.nodes[id].chain + 1 for id, _ in self.edges), default=0)

    @property
    def rank(self):
        return (*self.scope.site.rank, self.chain, list(self.scope.nodes).index(self.id))

    @property
    def data(self):
        live = {id: source for id, slot in self.edges if (source := self.scope.nodes[id]).leads_through(slot)}
        outputs = {id: source.failure.data if source.failure else source.output for id, source in live.items()}
        if len(outputs) < 2:
            return next(iter(outputs.values()), self.scope.data)
        merged = {}
        for id, output in outputs.items():
            merged |= output if isinstance(output, dict) else {id: output}
        return merged

    @property
    def names(self):
        return self.scope.names | {"data": self.data, "node": {"path": self.path}}

    def setting(self, name, default=None):
        try:
            return render(self.settings[name], self.names) if name in self.settings else default
        except jinja2.UndefinedError:
            raise Final("expression_error", self.path) from None

    # Attempts

    def repeats(self, failure):
        policy = RETRY | self.written.get("retry", {})
        if isinstance(failure, Final) or self.attempt > policy["max"]:
            return False
        if "if" in policy:
            return holds_for(failure, policy["if"], self.names)
        return isinstance(failure, Passing) or ("retry" in self.written and not isinstance(failure, Lasting))

    def case_for(self, failure):
        cases = self.written.get("catch", {}).items()
        return next((slot for slot, test in cases if holds_for(failure, test, self.names)), None)

    def handles(self, failure):
        return bool(self.case_for(failure)) or "error" in self.scope.slots_after(self.id)

    async def persevere(self):
        """Attempts, until one succeeds or none is left."""
        policy = RETRY | self.written.get("retry", {})
        while True:
            self.attempt += 1
            try:
                return await self.try_once()
            except Failure as failure:
                if "if" in policy:
                    self.region.handle()
                if not self.repeats(failure):
                    raise
                self.key = self.key if isinstance(failure, Passing | Lasting) else None
            self.scope.region.check()
            kept = tuple(f"{self.path}[{index}]." for index in self.finished_items)
            await self.scope.undo((f"{self.path}.", f"{self.path}["), but=kept)
            self.scope.region.check()
            self.tell("node-retrying")
            self.clock.has_tie |= "jitter" in policy
            pause = policy["delay"] * policy["backoff"] ** (self.attempt - 1)
            await self.scope.region.sleep(min(pause, policy["max_delay"]))
            await self.scope.region.wait(self.run.unpaused)

    async def try_once(self):
        def is_fatal(failure):
            return not (self.repeats(failure) or self.handles(failure))

        region = self.region = Region(self.world, self.scope.region, fails_outer=is_fatal, path=self.path)
        self.key, self.only_body, over = self.key or object(), None, self.clock.signal()
        self.tell("node-started")
        if "timeout" in self.written and self.written["use"] not in ACTIVITIES:
            self.clock.spawn(self.time_out(region, self.clock.after(self.written["timeout"]), over))
        try:
            output = await BEHAVIOURS[self.written["use"]](self)
        except (Failure, Stopped):
            if not region.failure:
                raise
        finally:
            over.set()
        if region.failure:
            raise region.failure
        if region.is_canceled:
            raise Stopped
        return output

    async def time_out(self, region, alarm, over):
        if await First(over, alarm) is over or self.scope.region.is_stopped:
            return
        if not (self.only_body and (self.only_body.winner or self.only_body.is_cleaning_up)):
            region.fail(Failure("timeout", self.path))

    def tell(self, type):
        self.run.happened(self.scope.region, type, self.path)

    def next_move(self):
        self.run.times[self.path] += 1
        return self.world.case.move(self.run.name, self.path, self.attempt, self.run.times[self.path])

    def answer(self, move):
        return self.clock.after(None if move.answer == "silence" else move.after)

    def body(self, index, data, names, *, recipe=None, collects=False):
        """Its own, or the graph of a `recipe`."""
        site, prefix = self.scope.site, f"{self.path}." if index is None else f"{self.path}[{index}]."
        site = replace(site, recipe=recipe or site.recipe, prefix=prefix, rank=(*self.rank, index or 0))
        region = Region(self.world, self.region, fails_outer=never if collects else always)
        scope = Scope(site, region, self.world.case.recipes[recipe] if recipe else self.written, data, names)
        self.only_body = scope if index is None else None
        return scope
