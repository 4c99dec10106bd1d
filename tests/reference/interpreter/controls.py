"""The controls."""

from datetime import datetime

from tests.reference.case import AGES, START, Ending, child_name, reply
from tests.reference.clock import First
from tests.reference.interpreter.expressions import holds
from tests.reference.interpreter.graphs import control
from tests.reference.interpreter.runs import Link, Run
from tests.reference.interpreter.world import DAY, Failure, Final, Stopped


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
async def respond(node):
    node.setting("body")
    return node.data


@control
async def delay(node):
    if node.setting("for", 0) >= AGES:  # the side of a race that a failure of the other must end, even patiently
        if await node.region.wait(node.clock.after(node.setting("for")), failed := node.scope.region.failed) is failed:
            raise Stopped
    elif until := node.setting("until"):
        await node.region.sleep(max(datetime.fromisoformat(until).timestamp() - START - node.clock.now, 0))
    else:
        await node.region.sleep(node.setting("for", min(max(node.setting("seconds", 3), 1), 300)))
    return node.data


def mailbox_and_topic(node):
    name, key = node.setting("event"), node.setting("key")
    return (node.run.mailbox, name) if key is None else (node.world.keyed, (name, key))


@control
async def emit(node):
    (mailbox, topic), payload = mailbox_and_topic(node), node.setting("payload")
    mailbox.send(topic, payload)
    node.run.fire(node.scope.region, node.setting("event"), node.path, payload=payload)
    return node.data


@control
async def wait(node):
    mailbox, topic = mailbox_and_topic(node)
    woken = mailbox.listen(topic)
    if woken.is_set and mailbox is node.run.mailbox:
        return woken.value
    node.tell("node-paused")
    sent, expired = node.answer(node.next_move()), node.clock.after(node.setting("timeout", DAY))
    try:
        first = await node.region.wait(woken, sent, expired)
    finally:
        mailbox.leave(topic, woken)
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
                scope = node.body(index, items[index], node.scope.names | names, collects=collects)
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
        scope = node.body(index, data, node.scope.names | {"index": index, "previous": previous})
        outputs.append(await scope.play())
        if holds(node.settings["until"], scope.names | {"data": outputs[-1], "previous": outputs[-1]}):
            return outputs if node.setting("collect") else outputs[-1]
    raise Failure("loop_limit", node.path)


@control
async def group(node):
    return await node.body(None, node.data, node.scope.names).play_and_clean_up()


@control
async def race(node):
    scope = node.body(None, node.data, node.scope.names)
    scope.is_race = True
    output = await scope.play()
    node.slot = scope.winner.id
    return output


@control
async def include(node):
    input = node.setting("input", node.data)
    names = {"input": input, "run": {"id": id(node.run)}}
    return await node.body(None, input, names, recipe=node.setting("recipe")).play_and_clean_up()


@control
async def call(node):
    name, waits = child_name(node.run.name, path=node.path), node.setting("wait", True)
    recipe, input, family = node.setting("recipe"), node.setting("input", node.data), node.run.family
    child = Run(node.world, name, recipe, input, node.scope.region, family=family if waits else None)
    try:
        return await launch(node, child, waits=waits)
    finally:
        child.region.handle()


@control
async def agent(node):
    return await launch(node, Agent(node), waits=True)


async def launch(node, child, *, waits):
    link = Link(node.run, node.scope.region, child, node.path, waits, is_of_cleanup=node.scope.site.is_cleanup)
    link.tell("child-started")
    if not waits:
        return child.name
    try:
        ending = (await node.region.wait(link.heard)).value
    except Stopped:
        link.let_go()
        await First(link.heard)
        raise
    if ending.status != "completed":
        raise Failure(f"child_{ending.status}", node.path, ending.error)
    return ending.output


class Agent:
    """A child whose turn the outside takes."""

    def __init__(self, node):
        self.name, self.canceled = child_name(node.run.name, path=node.path), node.clock.signal()
        self.ended = node.clock.spawn(self.play(node, node.next_move()))

    async def play(self, node, move):
        if await First(node.answer(move), self.canceled) is self.canceled:
            return Ending("canceled")
        if move.answer != "yes":
            return Ending("failed", error={"code": "agent_failed", "node": None})
        return Ending("completed", reply(node.path, node.setting("prompt")))

    def cancel(self, *, force):
        self.canceled.set()
