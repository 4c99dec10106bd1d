"""Draws the keys of each kind of node. To add a control, write a function under `@writes`."""

from dataclasses import replace
from datetime import UTC, datetime

from tests.reference.case import ACTIVITY, AGES, MAIN, START, Move, Script

WRITERS, WEIGHTS, WITHOUT_WAITS = {}, {}, set()


def writes(weight, *, waits=True):
    def register(function):
        use = function.__name__.rstrip("_")
        WRITERS[use], WEIGHTS[use] = function, weight
        WITHOUT_WAITS.update([] if waits else [use])
        return function

    return register


@writes(9, waits=False)
def work(author, place):
    dice, node = author.dice, {"with": {"value": author.value(place)}}
    if not place.never_waits and dice.one_in(4):
        is_silent = author.script(place, "yes", "yes", "yes", "no", "silence", tasks=("callback", "poll", "both"))
        node["pending"] = {"timeout": author.patience(is_silent), "poll_interval": dice.pick(2, 1) + 1 / 2**8}
        if not author.is_steady and dice.one_in(6):
            node["pending"]["poll"] = False
    elif dice.one_in(2):
        hangs = author.script(place, "yes", "error", "error", "error", "no", "yes" if author.for_real else "silence")
        if hangs or (dice.one_in(4) and not author.for_real):
            node["timeout"] = author.deadline()
    else:
        author.scripts[place.id] = Script((Move(after=author.seconds()),))
    if dice.one_in(8):
        node["throttle"] = {"limit": 2, "per": author.seconds()} | dice.pick({}, {"key": "line"})
    return node | ({"retry": author.retry()} if dice.one_in(2) else {})


@writes(1, waits=False)
def state(author, place):
    author.scripts[place.id] = Script((Move(after=author.seconds()),))
    if author.is_steady:
        return {"with": {"key": "last", "op": "set", "value": author.value(place)}}
    return {"with": {"key": "count", "op": "add", "value": 1} | author.dice.pick({}, {"scope": "tenant"})}


@writes(1, waits=False)
def dedupe(author, place):
    """In a steady case, only the rounds of a loop share a memory."""
    author.scripts[place.id] = Script((Move(after=author.seconds()),))
    items = [author.dice.below(3), 1, 1, *(["{{ index }}"] if "index" in place.names else [])]
    if not author.is_steady:
        return {"with": {"items": items} | author.dice.pick({}, {"key": "seen"})}
    if place.recipe == MAIN and "item" not in place.names and "run.status" not in place.names:
        return {"with": {"items": items}}
    return {"with": {"items": items, "key": "{{ run.id ~ node.path }}"}}


@writes(2, waits=False)
def set_(author, place):
    return {"with": {"value": author.value(place)}}


@writes(2, waits=False)
def condition(author, place):
    return {"with": {"expr": author.question(place)}}


@writes(1, waits=False)
def switch(author, place):
    return {"with": {"cases": {"one": author.question(place), "two": author.question(place)}}}


@writes(1, waits=False)
def fail(author, place):
    return {"with": author.dice.pick({}, {"code": "spoiled"})}


@writes(1)
def checkpoint(author, place):
    return {"with": {}}


@writes(1)
def respond(author, place):
    return {"with": {"body": author.value(place)}}


@writes(2)
def delay(author, place):
    until = datetime.fromtimestamp(START + author.dice.pick(2, 7) + author.count / 64, UTC).isoformat()
    others = [] if author.for_real else [{"seconds": 0.5}, {"seconds": author.seconds()}]
    return {"with": author.dice.pick({"for": author.seconds()}, {"until": until}, *others)}


def may_use_the_bell(author, place, use):
    """In a steady case it is rung at most once, and for one node."""
    if author.is_steady and (place.depth or use in author.bell_has or author.for_real or author.cleans_up):
        return False
    author.bell_has.add(use)
    return True


def bell_key(author):
    return {} if author.is_steady else author.dice.pick({}, {"key": "k"})


@writes(2)
def emit(author, place):
    event = "bell" if may_use_the_bell(author, place, "emit") else "ping"
    return {"with": {"event": event, "payload": place.id} | bell_key(author)}


@writes(2)
def wait(author, place):
    if not author.dice.one_in(3) and may_use_the_bell(author, place, "wait"):
        author.scripts[place.id] = Script((Move("silence"),))
        timeout = {} if author.is_steady else {"timeout": author.deadline() + 6}
        return {"with": {"event": "bell"} | timeout | bell_key(author)}
    is_silent = author.script(place, "yes", "yes", "yes", "silence")
    topic = author.dice.pick({"event": "{{ node.path }}"}, {"event": "paid", "key": "{{ run.id ~ node.path }}"})
    return {"with": topic | {"timeout": author.patience(is_silent)}}


@writes(1)
def approval(author, place):
    is_silent = author.script(place, "yes", "yes", "no", "silence")
    return {"with": {"timeout": author.patience(is_silent)} if is_silent or author.dice.one_in(2) else {}}


@writes(1)
def agent(author, place):
    author.script(place, "yes", "yes", "no")
    return {"with": {"prompt": "{{ node.path }}"}}


@writes(6, waits=False)
def foreach(author, place):
    dice = author.dice
    items = dice.pick([5, 6], [5, 6, 7], [5, "{{ data }}", 7], [], *([] if place.depth else [list(range(9))]))
    settings = {"items": items} | dice.pick({}, {"concurrency": 1}, {"concurrency": 2})
    settings |= dice.pick({}, {}, {"on_error": "collect"}, {"on_error": "collect", "as": f"each_{place.id}"})
    place = replace(place, depth=1) if len(items) > 3 else place  # many items get a shallower body
    names = ("item", "index", settings.get("as", "item"))
    body = author.body(place, *names, never_waits=place.never_waits or dice.one_in(4 if author.cleans_up else 2))
    calls = [id for id, node in body["nodes"].items() if node["use"] == ACTIVITY and "pending" not in node]
    if calls and dice.one_in(3):  # one item is refused among others that get through
        author.scripts[calls[-1]] = Script((Move("no", author.seconds()), Move()), only=dice.pick(1, 0))
    return {"with": settings, **body}


@writes(3, waits=False)
def loop(author, place):
    dice = author.dice
    until = dice.pick("index == 1", "index == 2", "index == 2 or [previous][0].n | default(0) == 1")
    settings = {"until": until} | dice.pick({}, {}, {"collect": True}, {"collect": True}, {"max": 2})
    if not place.never_waits and dice.one_in(2):
        settings["every"] = author.seconds()
    body = author.body(place, "index", "previous | default(none)", never_waits=place.never_waits)
    return {"with": settings, **body}


@writes(4, waits=False)
def group(author, place):
    return {"with": {}, **author.with_finally(replace(place, depth=place.depth + 1))}


@writes(3)
def race(author, place):
    inner = replace(place, depth=place.depth + 1)
    if not author.is_steady:
        sides = [author.graph(inner, size=1)["nodes"] for _ in range(author.dice.pick(2, 3))]
        return {"with": {}, "nodes": {id: node for side in sides for id, node in side.items()}}
    # One side completes or fails the race, and the other is far too slow.
    author.count, author.room = author.count + 2, author.room - 2
    fast, slow = f"n{author.count - 1}", f"n{author.count}"
    node = author.node(author.dice.pick(*author.uses(inner)), [], replace(inner, id=fast))
    node = {key: value for key, value in node.items() if key not in ("if", "catch")}
    return {"with": {}, "nodes": {fast: node, slow: {"use": "delay", "with": {"for": AGES}}}}


@writes(3)
def include(author, place):
    input = {"input": author.value(place)} if author.dice.one_in(2) else {}
    return {"with": {"recipe": author.another_recipe(place.depth), **input}}


@writes(3)
def call(author, place):
    return {"with": include(author, place)["with"] | author.dice.pick({}, {}, {"wait": False})}
