"""Draws recipes that combine every control, with the outside world that they meet."""

from dataclasses import dataclass, replace

from tests.reference.case import ACTIVITY, MAIN, Case, Command, Move, Script
from tests.reference.writers import WEIGHTS, WITHOUT_WAITS, WRITERS

AUDIT = "audit"
"""A recipe that cannot fail."""
LONG = 600
"""A timeout that no answer comes near."""

NODE_EVENTS = [
    "completed",
    "completed",
    "completed",
    "completed",
    "started",
    "started",
    "failed",
    "skipped",
    "retrying",
    "canceled",
]
OTHER_EVENTS = ["execution-started", "execution-completed", "child-started", "child-completed", "bell", "ping"]
SLOTS = {"condition": ["true", "false"], "switch": ["one", "two", "default"], "approval": ["approved", "rejected"]}
BODIES = ("foreach", "loop", "group", "race", "include", "call")
TESTS_OF_AN_ERROR = [
    "error.details.status == 400",
    "error.details.status != 400",
    "not error.details.success",
    "error.details.status == 400 or error.code in ['spoiled', 'timeout', 'wait_timeout', 'callback_timeout']",
    "error.details.details.status in [400, 503]",
    True,
]


class Dice:
    """Shrinking leads to the first choice and to `False`, so put the plainest first."""

    def __init__(self, below):
        self.below = below

    def pick(self, *choices):
        return choices[self.below(len(choices))]

    def one_in(self, times):
        return self.below(times) == times - 1


@dataclass(frozen=True)
class Place:
    """Where a node is written."""

    recipe: str
    depth: int = 0
    names: tuple[str, ...] = ("input",)
    ancestors: tuple[str, ...] = ()
    never_waits: bool = False
    id: str = ""


def draw_case(dice, *, for_real=False):
    """`for_real`, the case is steady on a slow machine too, and needs no agent."""
    return Author(dice, is_steady=for_real or dice.pick(True, False), for_real=for_real).case()


class Author:
    def __init__(self, dice, *, is_steady, for_real):
        self.dice, self.is_steady, self.for_real = dice, is_steady, for_real
        self.recipes, self.scripts, self.count = {}, {}, 0
        self.room = dice.pick(8, 12, 16, 20)
        self.bell_has = set()
        self.cleans_up = dice.one_in(2)
        # A few controls that are drawn much more often meet each other in more ways.
        self.weights = WEIGHTS | {dice.pick(*WEIGHTS): 9 for _ in range(dice.below(4))}

    def case(self):
        self.recipe(MAIN, depth=0)
        return Case(self.recipes, {"n": 1}, self.scripts, [] if self.for_real else self.commands(), self.is_steady)

    def commands(self):
        kinds = ["pause"] if self.is_steady else ["event", "event", "event", "pause", "pause", "cancel", "cancel"]
        drawn = []
        for number in range(self.dice.pick(0, 0, 0, 1) if self.is_steady else self.dice.below(4)):
            kind, at = self.dice.pick(*kinds), self.dice.below(40) / 2
            event = {"name": "bell", "payload": number}
            payloads = {"event": [event, event | {"key": "k"}], "cancel": [{}, {}, {"force": True}], "pause": [{}]}
            drawn.append((at, kind, self.dice.pick(*payloads[kind])))
            if kind == "pause":
                drawn.append((at + self.dice.pick(1, 5, 50), "resume", {}))
        drawn.sort(key=lambda each: each[0])
        # Each has an instant of its own, and so has all that follows from it.
        return [Command(at + (number + 1) / 2**16, kind, payload) for number, (at, kind, payload) in enumerate(drawn)]

    def recipe(self, name, depth):
        recipe = self.recipes[name] = self.with_finally(Place(name, depth))
        if triggers := range(self.dice.pick(0, 1, 1, 2) if name == MAIN else self.dice.pick(0, 0, 0, 1)):
            drawn = [self.trigger(recipe) for _ in triggers]
            recipe["triggers"] = {f"{each['on'].replace('-', '_')}_{number}": each for number, each in enumerate(drawn)}
        return name

    def another_recipe(self, depth):
        return self.recipe(f"r{self.count}_{len(self.recipes)}", depth + 1)

    def trigger(self, recipe):
        dice = self.dice
        types = NODE_EVENTS + ([] if self.for_real else ["paused", "resumed"])  # an early answer saves a wait its pause
        trigger = {"on": dice.pick(*(f"node-{each}" for each in types), *OTHER_EVENTS)}
        if trigger["on"].startswith("node-") and not dice.one_in(3):
            trigger["node"] = dice.pick(*self.paths(recipe))
        elif dice.one_in(4):
            trigger["if"] = "'[1]' not in (event.nodeId | default('', true))"
        if dice.one_in(3):
            trigger["max"] = dice.pick(1, 2)
        if not (self.is_steady and "max" in trigger):  # or it would show which events came first
            trigger["input"] = ["{{ event.nodeId | default(none) }}", "{{ event.payload | default(none) }}"]
        trigger["wait"] = dice.pick(False, True)
        if self.room > 0 and not (self.is_steady and trigger["wait"]) and dice.one_in(3):
            self.room -= 2
            return trigger | {"run": self.another_recipe(depth=1)}
        self.recipes[AUDIT] = {"nodes": {AUDIT: {"use": ACTIVITY, "with": {"value": "{{ input }}"}}}}
        self.scripts[AUDIT] = Script((Move(after=2),))
        return trigger | {"run": AUDIT}

    def paths(self, graph):
        for id, node in graph["nodes"].items():
            inner = self.recipes[node["with"]["recipe"]] if node["use"] == "include" else node
            for path in self.paths(inner) if "nodes" in inner else ():
                yield from [f"{id}.{path}", f"{id}[1].{path}" if node["use"] in BODIES[:2] else f"{id}.{path}"]
            yield from [id, f"{id}.undo"] if "undo" in node else [id]

    def with_finally(self, place):
        graph = self.graph(place, may_be_spoiled=self.cleans_up)
        if self.cleans_up and self.room > -4 and self.dice.one_in(3):
            names, ancestors = (*place.names, "run.status", "run.error"), place.ancestors + tuple(graph["nodes"])
            last = replace(place, depth=place.depth + 1, names=names, ancestors=ancestors)
            graph["finally"] = self.graph(last, undoes=False)["nodes"]
        return graph

    def graph(self, place, *, undoes=True, size=None, may_be_spoiled=False):
        dice, nodes, ancestors = self.dice, {}, {}

        def add(use, after):
            self.count, self.room = self.count + 1, self.room - 1
            id, sources = f"n{self.count}", [edge.partition(".")[0] for edge in after]
            ancestors[id] = tuple(dict.fromkeys(each for source in sources for each in (source, *ancestors[source])))
            own = replace(place, id=id, ancestors=place.ancestors + ancestors[id])
            nodes[id] = self.node(use, after, own)
            if undoes and self.cleans_up and not place.never_waits and dice.one_in(2):
                nodes[id]["undo"] = self.undo(replace(own, id=f"{id}.undo", depth=place.depth + 1))
            return id

        for number in range(size or (dice.pick(1, 2, 2, 3) if place.depth else dice.pick(1, 2, 3, 4, 5, 5))):
            if number > bool(place.depth) and self.room <= 0:
                break
            use, after = dice.pick(*self.uses(place)), self.edges(nodes)
            if use in ("fail", "emit") and not dice.one_in(4):  # a call first gives it an instant of its own
                after = [add(ACTIVITY, after)]
            id = add(use, after)
            if use in ("fail", "wait", ACTIVITY, *BODIES) and dice.one_in(3):
                add(dice.pick("set", ACTIVITY), [f"{id}.{dice.pick('error', *nodes[id].get('catch', ()))}"])
        if may_be_spoiled and dice.one_in(4 if place.depth else 3):  # when there is much to undo
            add("fail", [add(ACTIVITY, [id for id, node in nodes.items() if node["use"] != "fail"])])
        if dice.one_in(3):
            everything = replace(place, ancestors=place.ancestors + tuple(nodes))
            guard = "" if dice.one_in(4) else "| default('none')"
            return {"nodes": nodes, "output": [self.read(everything), f"{{{{ nodes.{id} {guard} }}}}"]}
        return {"nodes": nodes}

    def uses(self, place):
        allowed = WITHOUT_WAITS if place.never_waits else set(WRITERS)
        if place.depth >= 3 or self.room < 2:
            allowed = allowed - set(BODIES)
        if self.for_real:
            allowed = allowed - {"agent"}
        return [use for use, weight in self.weights.items() if use in allowed for _ in range(weight)]

    def edges(self, nodes):
        edges = [
            f"{id}.{slot}".rstrip(".")
            for id, node in reversed(nodes.items())
            for slot in (*([] if node["use"] == "fail" else ["", "", "", *self.slots(node) * 2]), "error")
        ]
        wanted = self.dice.pick(1, 0, 1, 2) if edges else 0
        return list({(edge := self.dice.pick(*edges)).partition(".")[0]: edge for _ in range(wanted)}.values())

    def slots(self, node):
        inner = node["nodes"] if node["use"] == "race" else {}
        followed = {edge.partition(".")[0] for each in inner.values() for edge in each.get("after", ())}
        return [*SLOTS.get(node["use"], [""]), *node.get("catch", ()), *(id for id in inner if id not in followed)]

    def undo(self, place):
        use = self.dice.pick(
            ACTIVITY, ACTIVITY, ACTIVITY, ACTIVITY, "set", "wait", "call" if self.room > 2 else "delay"
        )
        return {"use": use, **WRITERS[use](self, place)}

    def node(self, use, after, place):
        dice = self.dice
        node = {"use": use, **({"after": after} if after else {}), **WRITERS[use](self, place)}
        if len(after) > 1 and dice.one_in(3):
            node["join"] = "all"
        if dice.one_in(10):
            node["if"] = self.question(place)
        if use in ("fail", "wait", ACTIVITY, *BODIES) and dice.one_in(4):
            node["catch"] = {slot: dice.pick(*TESTS_OF_AN_ERROR) for slot in dice.pick(["this"], ["this", "that"])}
        if use in (*BODIES, "agent", "approval", "wait", "delay"):
            if dice.one_in(2) and not (self.is_steady and node["with"].get("event") == "bell"):
                node["retry"] = self.retry()
            if not self.is_steady and dice.one_in(4):
                node["timeout"] = self.deadline()
        return node

    # Settings

    def seconds(self):
        return self.dice.pick(1, 2, 3, 0.5, 5, 12) + self.count / 2**9

    def deadline(self):
        return self.dice.pick(4, 2, 8, 20) + self.count / 2**12

    def retry(self):
        more = self.dice.pick({}, {"backoff": 1}, {"backoff": 4, "max_delay": 6})
        if self.dice.one_in(4):
            more = more | {"if": self.dice.pick(*TESTS_OF_AN_ERROR)}
        if self.is_steady and self.dice.one_in(8):
            more = more | {"jitter": 0.5}
        return {"max": self.dice.pick(1, 2, 0), "delay": self.dice.pick(1, 0.25, 3) + self.count / 2**10, **more}

    def read(self, place):
        guarded = [f"nodes.{id} | default('none')" for id in place.ancestors[-3:]]
        return f"{{{{ {self.dice.pick(*place.names, *guarded)} }}}}"

    def value(self, place):
        match self.dice.below(12):
            case 0 | 1 | 2 | 3:
                return "{{ data }}"
            case 4:
                return self.dice.pick(None, 7, {"n": 2})
            case 5 if place.ancestors:
                return f"{{{{ nodes.{place.ancestors[-1]} }}}}"  # which fails if that is missing
        return {place.id: ["{{ data }}", self.read(place)]}

    def question(self, place):
        about_index = ["index is odd", "index > 0"] if "index" in place.names else []
        about_nodes = [f"nodes.{id} is defined" for id in place.ancestors[-2:]]
        return self.dice.pick(
            True, True, False, "data is mapping", "[data][0].n | default(0) > 0", *about_index, *about_nodes
        )

    def script(self, place, *answers, tasks=(None,)):
        """Gives whether the node may be left without an answer."""
        moves = [
            Move(self.dice.pick(*answers), self.seconds(), self.dice.pick(*tasks))
            for _ in range(self.dice.pick(1, 1, 2, 3))
        ]
        only = self.dice.pick(None, 1, 0) if place.depth else None
        is_silent = any(move.answer == "silence" for move in moves)
        if is_silent and self.for_real:  # no real answer may race a short timeout
            moves, only = [replace(moves[0], answer="silence")], None
        elif self.dice.one_in(2):
            moves.append(replace(moves[0], answer="yes"))
        self.scripts[place.id] = Script(tuple(moves), only)
        return is_silent

    def patience(self, is_silent):
        """A timeout for a wait. In a steady case, it is far from any answer."""
        if self.for_real:
            return 0.25 if is_silent else LONG
        return self.dice.pick(60, 90) + self.count / 2**12 if self.is_steady else self.deadline()

    def body(self, place, *names, never_waits):
        names = tuple(dict.fromkeys(place.names + names))
        return self.graph(replace(place, depth=place.depth + 1, names=names, never_waits=never_waits))
