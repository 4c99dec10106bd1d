"""What the reference and the engine are both given, and what is noted of each: recipes, an outside world, a trace."""

import json
import re
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

MAIN = "main"
ACTIVITY = "work"
START = 2.0**20
"""When each run begins, in seconds since 1970. Durations are binary fractions, so that sums of times are exact."""
AGES = 2**23
"""Longer than all else in a case takes."""


@dataclass(frozen=True)
class Move:
    """How the outside answers one call, wait, approval or agent."""

    answer: Literal["yes", "no", "error", "silence"] = "yes"
    """`no` is final: a refusal, a rejection or a failed task. An `error` is worth retrying."""
    after: float = 1
    task: Literal["callback", "poll", "both"] | None = None
    """A call says `pending` first, and its answer comes this way."""


@dataclass(frozen=True)
class Script:
    moves: tuple[Move, ...]
    """For the first time that it is asked, the second and so on. The last one is repeated."""
    only: int | None = None
    """Other items and rounds than this one get a plain yes."""

    def move(self, run, path, number):
        indexes = re.findall(r"\[(\d+)\]", f"{run}/{path}")
        is_meant = self.only is None or not indexes or int(indexes[-1]) == self.only
        move = self.moves[min(number, len(self.moves)) - 1] if is_meant else Move()
        return Move(move.answer, move.after + digest(f"{run} {path}") % 127 / 256, move.task)


class Command(NamedTuple):
    at: float
    type: Literal["cancel", "pause", "resume", "event"]
    payload: dict


@dataclass(frozen=True)
class Case:
    recipes: dict[str, dict]
    """By name. No two nodes in them have the same id."""
    input: Any
    scripts: dict[str, Script]
    commands: list[Command]
    is_steady: bool
    """Its outcome does not depend on how long things take, so a retry, a restore or batches must not change it."""

    @cached_property
    def nodes(self):
        return dict(each for recipe in self.recipes.values() for each in walk(recipe))

    def node_at(self, path):
        return self.nodes[id_of(path)]

    @cached_property
    def cleans_up(self):
        return any("undo" in each or "finally" in each for each in (*self.nodes.values(), *self.recipes.values()))

    @property
    def has_tasks(self):
        return any("pending" in node for node in self.nodes.values())

    def recipe_of(self, run):
        recipe = self.recipes[MAIN]
        for step in run.split("/")[1:]:
            if step.startswith("!"):
                recipe = self.recipes[recipe["triggers"][step[1:].partition(":")[0]]["run"]]
            else:
                recipe = self.recipes.get(self.node_at(step)["with"].get("recipe"), {})
        return recipe

    def is_sheltered(self, run, path):
        """Whether the run might get over a failure there."""
        edges = {edge for node in self.nodes.values() for edge in node.get("after", [])}
        around = {id: self.nodes[id] for id in re.findall(r"\bn\d+", f"{run}/{path}")}
        return bool(re.search(r"!|\.undo", f"{run}/{path}")) or any(
            f"{id}.error" in edges
            or {"catch", "on_error"} & {*node, *node["with"]}
            or "if" in node.get("retry", {})
            or node["with"].get("wait") is False
            for id, node in around.items()
        )

    def move(self, run, path, attempt, times):
        """`times` counts on through the repeats of a body, which `attempt` does not."""
        return self.scripts[id_of(path)].move(run, path, attempt if self.is_steady else times)


def id_of(path):
    """That of an undo is like `n3.undo`."""
    return re.search(r"\w+(\.undo)?$", path)[0]


def is_cleanup(path):
    return bool(re.search(r"\b(undo|finally)\b", path))


def digest(value):
    return zlib.crc32(json.dumps(value, sort_keys=True).encode())


def reply(path, value):
    """What a service makes of a value. Any change to the value shows in all that follows from the reply."""
    return {path.rpartition(".")[2]: digest(value), "n": digest([path, value]) % 3}


def child_name(parent, *, path=None, trigger=None, input=None):
    """Runs are known by what started them, since the reference has no ids."""
    return f"{parent}/{path}" if path else f"{parent}/!{trigger}:{digest(input)}"


def walk(graph):
    """Each node of a recipe or body, with those inside it."""
    for id, node in (graph.get("nodes", {}) | graph.get("finally", {})).items():
        yield id, node
        if "undo" in node:
            yield f"{id}.undo", node["undo"]
        yield from walk(node)


class Event(NamedTuple):
    time: float
    run: str
    type: str
    """One of a run's events, or `poll`."""
    about: str | None = None
    """The path of a node, or the name of a child."""


class Effect(NamedTuple):
    time: float
    run: str
    path: str
    attempt: int
    value: str
    """As JSON."""
    key: Any


class Ending(NamedTuple):
    status: str
    output: Any = None
    error: Any = None
    """Its `code`, `node` and `details`."""


@dataclass
class Trace:
    ending: Ending | None = None
    events: list[Event] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)
    cleanup_errors: list[tuple[str, str, str]] = field(default_factory=list)
    """Each with its run, code and node."""
