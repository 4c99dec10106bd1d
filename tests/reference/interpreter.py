"""What a recipe means, by the manual. It imports nothing of Stockpot's, and a node is a coroutine that runs to its end.

To add a control, write a function under `@control`. It gives the node's output, or raises `Failure`.
"""

import json
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache, partial
from re import sub

import jinja2

from tests.reference.case import MAIN, START, Effect, Ending, Event, Trace, child_name, reply
from tests.reference.clock import Clock, First

GRACE, DAY = 10, 86_400
RETRY = {"max": 3, "delay": 1, "backoff": 2, "max_delay": 60}
PENDING = {"timeout": DAY, "poll": True, "poll_interval": 30}


class Failure(Exception):
    """It is repeated only if the node has `retry`, and then as a new piece of work."""

    def __init__(self, code, node):
        self.code, self.node = code, node

    @property
    def data(self):
        return {"code": self.code, "node": self.node}


class Final(Failure):
    """It is never repeated."""


class Passing(Failure):
    """It is repeated by default, under the same key."""


class Stopped(Exception):
    """Something around the node has failed, or the run was canceled."""


class TooLarge(Exception):
    """Values can double with each round of a loop, and the reference knows nothing of the limits on them."""


# The run


@dataclass
class Meaning(Trace):
    has_tie: bool = False
    """Two things met at one instant, and the manual does not say which comes first."""
    errors: list = field(default_factory=list)
    """Every failure that reached the top of the run."""
    has_rivals: bool = False
    """A failure was handled that another could have beaten to it."""
    certain: list = field(default_factory=list)
    """The events and effects that no failure could have come before."""


def interpret(case, *, patiently=False):
    """`patiently`, a failure stops only what depends on it, which shows all that could happen at any timing."""
    world = World(case, patiently)
    run = Run(world, MAIN, case.recipes[MAIN], case.input)
    world.clock.spawn(run.obey(case.commands))
    world.clock.run()
    meaning = world.meaning
    meaning.ending, meaning.has_tie = run.ended.value, world.clock.has_tie
    meaning.errors = [failure.data for failure, _ in run.region.failures]
    meaning.certain = [fact for fact, mark, region in world.facts if region.fails_only_after(mark)]
    return meaning


class World:
    def __init__(self, case, is_patient):
        self.case, self.is_patient = case, is_patient
        self.clock, self.meaning, self.facts = Clock(), Meaning(), []

    def note(self, region, kind, *fields):
        fact = kind(self.clock.now, *fields)
        (self.meaning.effects if kind is Effect else self.meaning.events).append(fact)
        self.facts.append((fact, self.clock.mark(), region))


class Region:
    """What fails or is stopped as a whole: a graph that is running, or one attempt at a node."""

    def __init__(self, world, outer=None, *, fails_outer=False, cause=None, path=None):
        self.world, self.clock, self.outer, self.fails_outer = world, world.clock, outer, fails_outer
        self.cause, self.path = outer or cause, path
        self.inner, self.failures = [], []
        self.stopped, self.cut_off = self.clock.signal(), self.clock.signal()
        if outer:
            outer.check()
            outer.inner.append(self)

    @property
    def failure(self):
        return self.failures[0][0] if self.failures else None

    @property
    def is_stopped(self):
        self.clock.use(self)
        return self.stopped.is_set

    def check(self):
        if self.is_stopped:
            raise Stopped

    async def wait(self, *signals):
        """Timers and waits end with the region."""
        if (first := await First(*signals, self.stopped)) is self.stopped:
            raise Stopped
        self.check()
        return first

    async def sleep(self, seconds):
        await self.wait(self.clock.after(seconds))

    def fail(self, failure):
        failure = Failure(failure.code, failure.node or self.path)
        self.failures.append((failure, self.clock.past))
        if not self.world.is_patient:
            self.stop(GRACE)
        if self.fails_outer and (self.world.is_patient or len(self.failures) == 1):
            self.outer.fail(failure)

    def stop(self, grace):
        """Nothing new starts, and calls in flight are cut off after `grace`."""
        regions = [self]
        for region in regions:
            regions += region.inner
            self.clock.use(region, changes=True)
        for region in regions:
            region.stopped.set()
            self.clock.after(grace, region.cut_off)

    def handle(self):
        """Its failure becomes data."""
        self.world.meaning.has_rivals |= len({(each.code, each.node) for each, _ in self.failures}) > 1

    def fails_only_after(self, mark):
        return all(past & mark for _, past in self.failures) and (not self.cause or self.cause.fails_only_after(mark))


class Run:
    def __init__(self, world, name, recipe, input, cause=None):
        self.world, self.clock, self.name, self.recipe, self.input = world, world.clock, name, recipe, input
        self.region = Region(world, cause=cause)
        self.is_canceled = False
        self.unpaused = self.clock.after(0)
        self.children, self.firings, self.times = [], Counter(), Counter()
        self.listeners, self.queued = defaultdict(list), defaultdict(list)
        self.ended = self.clock.spawn(self.play())

    async def play(self):
        self.happened(self.region, "execution-started")
        output = None
        with suppress(Failure, Stopped):
            output = await Scope(self, self.region, self.recipe, "", self.input, {"input": self.input}).play()
        self.fire(self.region, "execution-completed")
        for child in self.children:  # which grows, if the end of one fires a trigger
            if child.holds_up_the_end:
                self.clock.use((self, "end"), changes=True)
                await First(child.heard)
        self.clock.use(self, changes=True)
        self.clock.use((self, "end"), changes=True)
        self.world.note(self.region, Event, self.name, "execution-completed")
        if failure := self.region.failure:
            return Ending("failed", error=failure.data)
        return Ending("canceled") if self.is_canceled else Ending("completed", output)

    async def obey(self, commands):
        for command in commands:
            if await First(self.ended, self.clock.after(command.at - self.clock.now)) is self.ended:
                return
            match command.type:
                case "cancel":
                    self.cancel()
                case "pause" if self.unpaused.is_set:
                    self.unpaused = self.clock.signal()
                case "resume":
                    self.unpaused.set()
                case "event":
                    self.announce(self.region, command.payload["name"], command.payload["payload"])

    def cancel(self):
        self.clock.use(self)
        if not self.ended.is_set:
            self.is_canceled = True
            self.region.stop(grace=0)
            for child in self.children:
                child.let_go()

    def announce(self, region, name, payload, source=None):
        """An event wakes every node that is waiting for it. If none is, it is queued."""
        self.clock.use((self, name), changes=True)
        if not self.listeners[name]:
            self.queued[name].append(payload)
        for listener in self.listeners.pop(name):
            listener.set(payload)
        self.fire(region, name, source, payload=payload)

    def happened(self, region, type, path=None):
        self.world.note(region, Event, self.name, type, path)
        self.fire(region, type, path)

    def fire(self, region, type, path=None, causes=(), payload=None):
        for id, trigger in self.recipe.get("triggers", {}).items():
            names = {"event": {"type": type, "nodeId": path, "payload": payload}, "input": self.input}
            if self.is_canceled or id in causes or not listens(trigger, names):
                continue
            left = trigger.get("max", float("inf")) - self.firings[id]
            self.clock.use((self, "trigger", id), changes=left == 1)
            if left:
                self.firings[id] += 1
                input = render(trigger.get("input", {}), names)
                name = child_name(self.name, trigger=id, input=input)
                child = Run(self.world, name, self.world.case.recipes[trigger["run"]], input, region)
                link = Link(self, region, child, None, trigger.get("wait", False), (*causes, id))
                with self.clock.aside():
                    link.tell("child-started")


def listens(trigger, names):
    path = names["event"]["nodeId"] or ""
    is_about = "node" not in trigger or trigger["node"] in (path, sub(r"\[\d+\]", "", path))
    return trigger["on"] == names["event"]["type"] and is_about and holds(trigger.get("if", True), names)


class Link:
    """Between a run and a child, which a node at `path` has started, or else a trigger."""

    def __init__(self, parent, region, child, path, is_awaited, causes=()):
        self.parent, self.region, self.child, self.path, self.causes = parent, region, child, path, causes
        self.is_awaited, self.is_let_go = is_awaited, False
        parent.children.append(self)
        self.heard = parent.clock.spawn(self.hear())

    @property
    def holds_up_the_end(self):
        return self.is_awaited or self.is_let_go

    def tell(self, type):
        self.parent.world.note(self.region, Event, self.parent.name, type, self.child.name)
        self.parent.fire(self.region, type, self.path, self.causes)

    async def hear(self):
        ending = (await First(self.child.ended)).value
        self.parent.clock.use(self.parent if self.holds_up_the_end else (self.parent, "end"))
        self.parent.clock.use(self.parent.region)
        if not self.parent.ended.is_set:
            self.tell("child-completed")
            if self.is_awaited and not (self.path or self.is_let_go) and ending.status != "completed":
                self.parent.region.fail(Failure(f"child_{ending.status}", None))
        return ending

    def let_go(self):
        self.is_let_go = True
        self.child.cancel()


# Graphs and nodes


class Scope:
    """One running copy of a graph: a recipe, an item or a round."""

    def __init__(self, run, region, graph, prefix, data, names):
        self.run, self.region, self.graph, self.prefix, self.data = run, region, graph, prefix, data
        self.names = names | {"nodes": dict(names.get("nodes", {}))}
        self.nodes = {id: Node(self, id, written) for id, written in graph["nodes"].items()}

    async def play(self):
        for done in [self.run.clock.spawn(node.play()) for node in self.nodes.values()]:
            await First(done)
        self.run.clock.use(self.region)
        if self.region.failure:
            raise self.region.failure
        if any(node.status == "canceled" for node in self.nodes.values()):
            raise Stopped
        try:
            return render(self.graph["output"], self.names) if "output" in self.graph else self.default_output()
        except jinja2.UndefinedError:
            self.region.fail(Failure("expression_error", None))
            raise self.region.failure from None

    def default_output(self):
        ends = {id: node for id, node in self.nodes.items() if not self.slots_after(id)}
        if len(ends) == 1:
            return ends.popitem()[1].output
        return {id: node.output for id, node in ends.items() if node.status == "completed"}

    def slots_after(self, id):
        return [slot for node in self.nodes.values() for source, slot in node.edges if source == id]


class Node:
    def __init__(self, scope, id, written):
        self.scope, self.id, self.written, self.path = scope, id, written, scope.prefix + id
        self.run, self.world, self.clock = scope.run, scope.run.world, scope.run.clock
        self.settings = written.get("with", {})
        self.edges = [tuple(edge.partition(".")[::2]) for edge in written.get("after", [])]
        self.status, self.slot, self.output, self.failure = "pending", None, None, None
        self.settled, self.region = self.clock.signal(), scope.region
        self.attempt, self.key = 0, None
        self.finished_items = {}

    async def play(self):
        try:
            if await self.is_due():
                self.output = await self.persevere()
                if len(json.dumps(self.output)) > 100_000:
                    raise TooLarge
                self.scope.names["nodes"][self.id] = self.output
                self.status = "completed"
            else:
                self.status = "skipped"
        except Stopped:
            self.status = "canceled"
        except Failure as failure:
            self.status, self.failure = "failed", failure
            if self.is_handled:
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
            if source.status == "canceled" or (source.failure and not source.is_handled):
                raise Stopped
        await self.region.wait(self.run.unpaused)
        live = [source.leads_through(slot) for source, (_, slot) in zip(sources, self.edges, strict=True)]
        is_met = not live or (all if self.written.get("join") == "all" else any)(live)
        return is_met and holds(self.written.get("if", True), self.names)

    def leads_through(self, slot):
        return self.status == "failed" if slot == "error" else self.status == "completed" and slot in ("", self.slot)

    @property
    def is_handled(self):
        return "error" in self.scope.slots_after(self.id)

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

    async def persevere(self):
        """Attempts, until one succeeds or none is left."""
        policy = RETRY | self.written.get("retry", {})
        while True:
            self.attempt += 1
            has_more = self.attempt <= policy["max"]
            try:
                return await self.try_once(is_last=not (has_more and "retry" in self.written))
            except Failure as failure:
                is_passing = isinstance(failure, Passing)
                if isinstance(failure, Final) or not (has_more and (is_passing or "retry" in self.written)):
                    raise
                self.key = self.key if is_passing else None
            self.scope.region.check()
            self.tell("node-retrying")
            pause = policy["delay"] * policy["backoff"] ** (self.attempt - 1)
            await self.scope.region.sleep(min(pause, policy["max_delay"]))
            await self.scope.region.wait(self.run.unpaused)

    async def try_once(self, *, is_last):
        is_fatal = is_last and not self.is_handled
        region = self.region = Region(self.world, self.scope.region, fails_outer=is_fatal, path=self.path)
        self.key, over = self.key or object(), self.clock.signal()
        self.tell("node-started")
        behaviour = CONTROLS.get(self.written["use"], activity)
        if "timeout" in self.written and behaviour is not activity:
            self.clock.spawn(self.time_out(region, self.clock.after(self.written["timeout"]), over))
        try:
            output = await behaviour(self)
        except (Failure, Stopped):
            if not region.failure:
                raise
        finally:
            over.set()
        if region.failure:
            raise region.failure
        if self.run.is_canceled:
            raise Stopped
        return output

    async def time_out(self, region, alarm, over):
        if await First(over, alarm) is alarm and not self.scope.region.is_stopped:
            region.fail(Failure("timeout", self.path))

    def tell(self, type):
        self.run.happened(self.scope.region, type, self.path)

    def next_move(self):
        self.run.times[self.path] += 1
        return self.world.case.move(self.run.name, self.path, self.attempt, self.run.times[self.path])

    def answer(self, move):
        return self.clock.after(None if move.answer == "silence" else move.after)

    def body(self, graph, index, data, names, *, collects=False):
        prefix = f"{self.path}." if index is None else f"{self.path}[{index}]."
        return Scope(self.run, Region(self.world, self.region, fails_outer=not collects), graph, prefix, data, names)


# Expressions

JINJA = jinja2.Environment(undefined=jinja2.StrictUndefined)
compiled = cache(partial(JINJA.compile_expression, undefined_to_none=False))


def render(template, names):
    """A text is one expression or none."""
    match template:
        case dict():
            return {key: render(value, names) for key, value in template.items()}
        case list():
            return [render(value, names) for value in template]
        case str() if template.startswith("{{"):
            value = compiled(template[2:-2])(names)
            return str(value) if isinstance(value, jinja2.Undefined) else value  # which raises
    return template


def holds(condition, names):
    return bool(compiled(condition)(names) if isinstance(condition, str) else condition)


# Activities


async def activity(node):
    value, move, clock = node.setting("value"), node.next_move(), node.clock
    said = json.dumps(value, sort_keys=True)
    node.world.note(node.scope.region, Effect, node.run.name, node.path, node.attempt, said, node.key)
    timeout = node.written.get("timeout", 300)
    takes = float("inf") if move.answer == "silence" and not move.task else move.after
    if await First(clock.after(min(takes, timeout)), node.region.cut_off) is node.region.cut_off:
        raise Stopped
    clock.use(node.region)
    if takes > timeout:
        raise Passing("timeout", node.path)
    if move.task:
        await task(node, move)
    elif move.answer != "yes":
        raise (Passing if move.answer == "error" else Final)("http_error", node.path)
    return reply(node.path, value)


async def task(node, move):
    node.region.check()
    node.tell("node-paused")
    pending, clock = PENDING | node.written.get("pending", {}), node.clock
    done, expired = node.answer(move), clock.after(pending["timeout"])
    called_back = clock.signal() if move.task == "poll" else done
    pause = pending["poll_interval"] if pending["poll"] and move.task != "callback" else None
    while (first := await node.region.wait(called_back, expired, clock.after(pause))) is not called_back:
        if first is expired:
            raise Failure("callback_timeout", node.path)
        node.world.note(node.scope.region, Event, node.run.name, "poll", node.path)
        if done.is_set:
            break
        pause = min(pause * 1.5, 600)
    node.tell("node-resumed")
    if move.answer != "yes":
        raise Failure("callback_failed", node.path)


# Controls

CONTROLS = {}


def control(function):
    CONTROLS[function.__name__.rstrip("_")] = function
    return function


@control
async def set_(node):
    return node.setting("value")


@control
async def condition(node):
    node.slot = "true" if holds(node.settings["expr"], node.names) else "false"
    return node.data


@control
async def switch(node):
    node.slot = next((slot for slot, case in node.settings["cases"].items() if holds(case, node.names)), "default")
    return node.data


@control
async def fail(node):
    raise Final(node.setting("code", "failed"), node.path)


@control
async def checkpoint(node):
    return node.data


@control
async def delay(node):
    if until := node.setting("until"):
        await node.region.sleep(max(datetime.fromisoformat(until).timestamp() - START - node.clock.now, 0))
    else:
        await node.region.sleep(node.setting("for", min(max(node.setting("seconds", 3), 1), 300)))
    return node.data


@control
async def emit(node):
    node.run.announce(node.scope.region, node.setting("event"), node.setting("payload"), node.path)
    return node.data


@control
async def wait(node):
    run, clock, name = node.run, node.clock, node.setting("event")
    clock.use((run, name), changes=bool(run.queued[name]))
    if run.queued[name]:
        return run.queued[name].pop(0)
    node.tell("node-paused")
    woken, sent, expired = clock.signal(), node.answer(node.next_move()), clock.after(node.setting("timeout", DAY))
    run.listeners[name].append(woken)
    try:
        first = await node.region.wait(woken, sent, expired)
    finally:
        clock.use((run, name))
        run.listeners[name] = [each for each in run.listeners[name] if each is not woken]
    if first is expired:
        raise Failure("wait_timeout", node.path)
    node.tell("node-resumed")
    return woken.value if first is woken else reply(node.path, "sent")


@control
async def approval(node):
    node.tell("node-paused")
    move, expired = node.next_move(), node.clock.after(node.setting("timeout"))
    if await node.region.wait(node.answer(move), expired) is expired:
        raise Failure("approval_timeout", node.path)
    node.tell("node-resumed")
    node.slot = "approved" if move.answer == "yes" else "rejected"
    return {"approved": move.answer == "yes", "values": {}}


@control
async def foreach(node):
    items, results = node.setting("items"), node.finished_items
    collects = node.setting("on_error") == "collect"
    unfinished = iter([index for index in range(len(items)) if index not in results])

    async def one_after_another():
        for index in unfinished:
            names = {"item": items[index], node.setting("as", "item"): items[index], "index": index}
            try:
                scope = node.body(node.written, index, items[index], node.scope.names | names, collects=collects)
                results[index] = await scope.play()
            except Failure as failure:
                if collects:
                    scope.region.handle()
                    results[index] = {"error": failure.data}
            except Stopped:
                return

    at_once = len(items) if node.world.is_patient else min(node.setting("concurrency", 10), len(items))
    for done in [node.clock.spawn(one_after_another()) for _ in range(at_once)]:
        await First(done)
    if len(results) < len(items):
        raise Stopped
    return [results[index] for index in range(len(items))]


@control
async def loop(node):
    outputs = []
    for index in range(node.setting("max", 100)):
        if index:
            await node.region.sleep(node.setting("every", 0))
        data, previous = (outputs[-1], outputs[-1]) if outputs else (node.data, None)
        scope = node.body(node.written, index, data, node.scope.names | {"index": index, "previous": previous})
        outputs.append(await scope.play())
        if holds(node.settings["until"], scope.names | {"data": outputs[-1], "previous": outputs[-1]}):
            return outputs if node.setting("collect") else outputs[-1]
    raise Failure("loop_limit", node.path)


@control
async def include(node):
    input = node.setting("input", node.data)
    return await node.body(node.world.case.recipes[node.setting("recipe")], None, input, {"input": input}).play()


@control
async def call(node):
    recipe, input = node.world.case.recipes[node.setting("recipe")], node.setting("input", node.data)
    child = Run(node.world, child_name(node.run.name, path=node.path), recipe, input, node.scope.region)
    return await launch(node, child, waits=node.setting("wait", True))


@control
async def agent(node):
    return await launch(node, Agent(node), waits=True)


async def launch(node, child, *, waits):
    link = Link(node.run, node.scope.region, child, node.path, waits)
    link.tell("child-started")
    if not waits:
        return child.name
    try:
        ending = (await node.region.wait(link.heard)).value
    except Stopped:
        link.let_go()
        raise
    if ending.status != "completed":
        raise Failure(f"child_{ending.status}", node.path)
    return ending.output


class Agent:
    """A child whose turn the outside takes."""

    def __init__(self, node):
        self.name, self.canceled = child_name(node.run.name, path=node.path), node.clock.signal()
        self.ended = node.clock.spawn(self.play(node, node.next_move()))

    async def play(self, node, move):
        if await First(node.answer(move), self.canceled) is self.canceled:
            return Ending("canceled")
        return (
            Ending("completed", reply(node.path, node.setting("prompt"))) if move.answer == "yes" else Ending("failed")
        )

    def cancel(self):
        self.canceled.set()
