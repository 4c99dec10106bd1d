"""A run, with its commands, triggers and children."""

from collections import Counter
from contextlib import suppress
from re import sub

from tests.reference.case import Ending, Event, child_name
from tests.reference.clock import First
from tests.reference.interpreter.expressions import holds, render
from tests.reference.interpreter.graphs import Scope, Site
from tests.reference.interpreter.world import Failure, Mailbox, Region, Stopped


class Run:
    def __init__(self, world, name, recipe, input, cause=None, *, family=None):
        """A child that a `call` waits for is of its parent's `family`."""
        self.world, self.clock, self.name, self.input, self.family = world, world.clock, name, input, family or self
        self.recipe, self.region = world.case.recipes[recipe], Region(world, cause=cause)
        self.is_canceled = self.is_forced = False
        self.unpaused, self.mailbox = self.clock.after(0), Mailbox(self.clock)
        self.children, self.cleanups, self.firings, self.times = [], [], Counter(), Counter()
        names = {"input": input, "run": {"id": id(self)}}
        self.root = Scope(Site(self, recipe), self.region, self.recipe, input, names)
        self.ended = self.clock.spawn(self.play())

    async def play(self):
        self.happened(self.region, "execution-started")
        output = None
        with suppress(Failure, Stopped):
            output = await self.root.play_and_clean_up()
        self.fire(self.region, "execution-completed")
        await self.see_children_out()
        self.clock.use(self, changes=True)
        self.clock.use((self, "end"), changes=True)
        self.world.note(self.region, Event, self.name, "execution-completed")
        if failure := self.region.failure:
            return Ending("failed", error=failure.data)
        return Ending("canceled") if self.is_canceled else Ending("completed", output)

    async def see_children_out(self):
        """A child or a `cancel` can still spoil a run whose nodes have all completed."""
        while True:
            is_spoiled = self.region.is_stopped
            if is_spoiled or self.region.failure:
                await self.root.undo()
            awaited = [child.heard for child in self.children if child.holds_up_the_end]
            if awaited:
                self.clock.use((self, "end"), changes=True)
            if not (left := [heard for heard in awaited if not heard.is_set]):
                for heard in awaited:
                    await First(heard)
                return
            await First(*left, *([] if is_spoiled else [self.region.stopped]))

    async def obey(self, commands):
        for command in commands:
            if await First(self.ended, self.clock.after(command.at - self.clock.now)) is self.ended:
                return
            match command.type:
                case "cancel":
                    self.cancel(**command.payload)
                case "pause" if self.unpaused.is_set:
                    self.unpaused = self.clock.signal()
                case "resume":
                    self.unpaused.set()
                case "event" if "key" in command.payload:
                    self.world.keyed.send((command.payload["name"], command.payload["key"]), command.payload["payload"])
                case "event":
                    self.mailbox.send(command.payload["name"], command.payload["payload"])
                    self.fire(self.region, command.payload["name"], payload=command.payload["payload"])

    def cancel(self, *, force=False):
        self.clock.use(self)
        if self.ended.is_set:
            return
        self.is_canceled, self.is_forced = True, self.is_forced or force
        for region in (self.region, *(self.cleanups if force else ())):
            region.stop(grace=0)
        self.unpaused.set()
        for child in self.children:
            if force or not child.is_of_cleanup:
                child.let_go()

    def happened(self, region, type, path=None):
        self.world.note(region, Event, self.name, type, path)
        self.fire(region, type, path)

    def fire(self, region, type, path=None, causes=(), payload=None):
        for id, trigger in self.recipe.get("triggers", {}).items():
            names = {"event": {"type": type, "nodeId": path, "payload": payload}, "input": self.input}
            if id in causes or not listens(trigger, names):
                continue
            left = 0 if self.is_canceled else trigger.get("max", float("inf")) - self.firings[id]
            self.clock.use((self, "trigger", id), changes=left == 1)
            if left:
                self.firings[id] += 1
                input = render(trigger.get("input", {}), names)
                child = Run(self.world, child_name(self.name, trigger=id, input=input), trigger["run"], input, region)
                link = Link(self, region, child, None, trigger.get("wait", False), causes=(*causes, id))
                with self.clock.aside():
                    link.tell("child-started")


def listens(trigger, names):
    path = names["event"]["nodeId"] or ""
    is_about = "node" not in trigger or trigger["node"] in (path, sub(r"\[\d+\]", "", path))
    return trigger["on"] == names["event"]["type"] and is_about and holds(trigger.get("if", True), names)


class Link:
    """Between a run and a child, which a node at `path` has started, or else a trigger."""

    def __init__(self, parent, region, child, path, is_awaited, *, causes=(), is_of_cleanup=False):
        self.parent, self.region, self.child, self.path, self.causes = parent, region, child, path, causes
        self.is_awaited, self.is_of_cleanup, self.is_let_go = is_awaited, is_of_cleanup, False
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
                self.parent.region.fail(Failure(f"child_{ending.status}", None, ending.error))
        return ending

    def let_go(self):
        self.is_let_go = True
        self.child.cancel(force=self.parent.is_forced)
