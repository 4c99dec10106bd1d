"""Calls to the scripted service, and what is remembered."""

import json

from tests.reference.case import Effect, Event, reply
from tests.reference.clock import First
from tests.reference.interpreter.graphs import activity
from tests.reference.interpreter.world import DAY, Failure, Lasting, Passing, Stopped

PENDING = {"timeout": DAY, "poll": True, "poll_interval": 30}


async def in_flight(node, seconds):
    if await First(node.clock.after(seconds), node.region.cut_off) is node.region.cut_off:
        raise Stopped
    node.clock.use(node.region)


@activity
async def work(node):
    value = node.setting("value")
    if throttle := node.written.get("throttle"):
        await take_turn(node, throttle)
    move, said = node.next_move(), json.dumps(value, sort_keys=True)
    node.world.note(node.scope.region, Effect, node.run.name, node.path, node.attempt, said, node.key)
    timeout = node.written.get("timeout", 300)
    takes = float("inf") if move.answer == "silence" and not move.task else move.after
    await in_flight(node, min(takes, timeout))
    if takes > timeout:
        raise Passing("timeout", node.path)
    if move.task:
        await task(node, move)
    elif move.answer == "error":
        raise Passing("http_error", node.path, {"status": 503})
    elif move.answer == "no":
        raise Lasting("http_error", node.path, {"status": 400})
    return reply(node.path, value)


async def take_turn(node, throttle):
    key, clock, turns = throttle.get("key") or id(node.written), node.clock, node.world.next_turns
    clock.use(("throttle", key), changes=True)
    turn = max(turns[key], clock.now)
    turns[key] = turn + throttle["per"] / throttle["limit"]
    await node.region.sleep(turn - clock.now)
    await node.region.wait(node.run.unpaused)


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
        raise Failure("callback_failed", node.path, {"success": False})


@activity
async def state(node):
    """`set` and `add`."""
    entry = (node.setting("scope") or node.scope.site.recipe, node.setting("key"))
    value = node.setting("value")
    if node.setting("op") == "add":
        node.clock.use(entry, changes=True)
        value = node.world.counters[entry] = node.world.counters[entry] + value
    await in_flight(node, node.next_move().after)
    return value


@activity
async def dedupe(node):
    """A node that runs again gets its items again."""
    memory = (node.scope.site.recipe, node.setting("key", node.id))
    taker, takers = (node.run.family, node.run.name, node.path), node.world.takers
    node.clock.use(memory, changes=True)
    items = [item for item in dict.fromkeys(node.setting("items")) if takers.setdefault((memory, item), taker) == taker]
    await in_flight(node, node.next_move().after)
    return items
