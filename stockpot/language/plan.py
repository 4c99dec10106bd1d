"""A checked recipe in the form that the engine runs. A run carries its plan, so later edits cannot reach it."""

from collections.abc import Iterator
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Literal

from pydantic import BaseModel, Field

from stockpot.errors import suggest
from stockpot.language import paths
from stockpot.language.expressions import reads_of
from stockpot.language.operations import Operation
from stockpot.language.recipe import Parse, Pending, Retry, Throttle
from stockpot.language.starts import Concurrency, Start
from stockpot.values import Json, Path

ERROR_SLOT = "error"
ACTIVITY_TIMEOUT = 300.0


class Edge(BaseModel):
    source: str
    slot: str | None = None


class Activity(BaseModel):
    """How to call a component that runs on a worker."""

    queue: str | None = None
    local: bool = False
    pending: Pending | None = None
    reads_data: bool = False
    urls: list[str] = []
    sealed: list[str] = []
    """The settings that mention a secret, and so are rendered only inside the activity."""
    defaults: list[str] = []
    """The settings that are written out with their default value."""
    durations: list[str] = []
    throttle: Throttle | None = None
    follows_retry_after: bool = Field(False, exclude_if=lambda follows: not follows)
    """It has `done` and no `poll_interval` of its own, so a service can also ask to be polled sooner."""
    connections: dict[str, Json] = Field({}, exclude_if=lambda settings: not settings)
    """The settings that name a connection, as written or by their defaults."""
    bound: dict[str, str | None] = Field({}, exclude_if=lambda settings: not settings)
    """The templates that render to their parts, each with the setting for whose items it does so, if any."""
    runs_programs: bool = Field(False, exclude_if=lambda runs: not runs)
    operation: Operation | None = Field(None, exclude_if=lambda operation: operation is None)
    stored: list[str] = Field([], exclude_if=lambda settings: not settings)
    """The settings that a model's call reads from the record of its conversation, so that no round repeats them."""

    @property
    def rendered_late(self) -> list[str]:
        """By the activity: what mentions a secret, and what would be repeated for each of many items."""
        return [*self.sealed, *(key for key, each in self.bound.items() if each and key not in self.sealed)]


class PlannedTool(BaseModel):
    """One entry of a node's `tools`."""

    kind: Literal["recipe", "operation", "mcp"]
    name: str
    """What the model calls it. An MCP server's tools have their own names, and this is that of its connection."""
    description: str | None = None
    fixed: dict[str, Json] = {}
    """The inputs of a recipe that the model is not asked for."""
    parameters: dict[str, Json] = {}
    """The JSON Schema of an operation's arguments."""
    settings: dict[str, str] = {}
    """The operation's setting that each of those gives."""
    names: list[str] | None = None
    """Of the MCP server's tools, if not all are offered."""


class Conversation(BaseModel):
    """What an `llm` with `tools` or `memory` is made of. Its parts run as `desk[0].model`, `desk[1].refund`, …"""

    parts: dict[str, "Graph"]
    """Each has one node, of the same id."""
    tools: dict[str, PlannedTool] = {}
    """By the id of the part that calls it, in the order written."""

    @property
    def nodes(self) -> dict[str, "PlanNode"]:
        return {id: graph.nodes[id] for id, graph in self.parts.items()}

    def node(self, id: str) -> "PlanNode":
        return self.parts[id].nodes[id]

    def places(self, path: Path) -> Iterator[tuple[Path, "PlanNode"]]:
        yield path, self.node(paths.MODEL)
        yield from (((*path, "with", "tools", index), self.node(id)) for index, id in enumerate(self.tools))


class PlanNode(BaseModel):
    id: str
    name: str
    use: str
    settings: dict[str, Json] = {}
    after: list[Edge] = []
    next: list[str] = []
    """The target of each edge that leaves this node."""
    handles_error: bool = False
    join: Literal["any", "all"] = "any"
    when: Json = True
    retry: Retry | None = None
    """As written. Without it an activity has the default retries, and anything else has none."""
    timeout: float | None = None
    parse: Parse | None = None
    activity: Activity | None = None
    body: "Graph | None" = None
    catch: dict[str, Json] = {}
    """The test of each slot for a failure, in the order written."""
    undo: "Graph | None" = None
    """It has one node."""
    conversation: Conversation | None = Field(None, exclude_if=lambda conversation: conversation is None)

    @property
    def component(self) -> str:
        """What is called for it."""
        return "http" if self.activity and self.activity.operation else self.use

    @property
    def component_settings(self) -> dict[str, Json]:
        """Those that `component` reads as they are: not an operation's parameters, whatever their names."""
        parameters = self.activity.operation.parameters if self.activity and self.activity.operation else {}
        return {key: value for key, value in self.settings.items() if key not in parameters}

    def carries_error(self, slot: str | None) -> bool:
        return slot == ERROR_SLOT or slot in self.catch

    def is_undone_by(self, node: "PlanNode") -> bool:
        return self.undo is not None and self.undo.nodes[paths.UNDO] is node

    @property
    def tested_by(self) -> Pending | None:
        """Its `pending`, if that has `done`."""
        pending = self.activity and self.activity.pending
        return pending if pending and pending.done is not None else None

    @property
    def secrets_of_polls(self) -> list[str]:
        reads = reads_of(self.tested_by.poll_url) if self.tested_by else ()
        return [read.key for read in reads if read.name == "secrets" and read.key]

    @property
    def mentions_a_secret(self) -> bool:
        return bool(self.activity and (self.activity.sealed or self.secrets_of_polls))

    @property
    def runs_programs(self) -> bool:
        return bool(self.activity and self.activity.runs_programs)

    @property
    def connections(self) -> dict[str, Json]:
        return self.activity.connections if self.activity else {}

    @property
    def templates(self) -> dict[str, Json]:
        """By where they are written in the node."""
        tests = {"if": self.when, "catch": self.catch, "retry": {"if": self.retry and self.retry.when}}
        throttle = self.activity and self.activity.throttle
        values = {"with": self.settings, "output": self.body and self.body.output}
        pending = self.tested_by and self.tested_by.templates
        return {**tests, **values, "throttle": {"key": throttle and throttle.key}, "pending": pending}

    @property
    def builds_on_every_round(self) -> bool:
        """Of a loop: whether its state needs more than the records of its last round."""
        reads = reads_of(self.body.output) if self.body else ()
        return bool(self.settings.get("collect")) or any(read.name == "previous" for read in reads)


class Graph(BaseModel):
    nodes: dict[str, PlanNode]
    """In the order written."""
    output: Json = None
    has_output: bool = False
    is_race: bool = False
    last: "Graph | None" = None
    """Its `finally`."""

    @property
    def ends(self) -> list[str]:
        return [id for id, node in self.nodes.items() if not node.next]

    @property
    def members(self) -> dict[str, PlanNode]:
        """What a path can name in it: its nodes, and its `finally` as if that were a group."""
        if self.last is None:
            return self.nodes
        return self.nodes | {paths.FINALLY: PlanNode(id=paths.FINALLY, name=paths.FINALLY, use="group", body=self.last)}

    @cached_property
    def ranks(self) -> dict[str, tuple[int, int]]:
        """For each node, the longest chain of nodes before it, and its place as written."""
        parents = {id: [edge.source for edge in node.after] for id, node in self.nodes.items()}
        depths: dict[str, int] = {}
        for id in TopologicalSorter(parents).static_order():
            depths[id] = max((depths[parent] + 1 for parent in parents[id]), default=0)
        return {id: (depths[id], place) for place, id in enumerate(self.nodes)}

    def inner(self, step: str) -> "Graph":
        """The graph that one step of a scope's address leads to: `each`, `finally`, `book.undo` or `desk.model`."""
        if step in self.nodes:
            return self.nodes[step].body or self
        if step == paths.FINALLY:
            return self.last or self
        id, _, part = step.partition(".")
        node = self.nodes[id]
        return node.conversation.parts[part] if node.conversation and part != paths.UNDO else node.undo or self

    def walk(self) -> Iterator[PlanNode]:
        return (node for _, node in self.places())

    def places(self, path: Path = (), key: Path = ("nodes",)) -> Iterator[tuple[Path, PlanNode]]:
        """Each node, also those in bodies, conversations, undos and `finally`, with where it is written."""
        for id, node in self.nodes.items():
            yield (*path, *key, id), node
            if node.body:
                yield from node.body.places((*path, *key, id))
            if node.conversation:
                yield from node.conversation.places((*path, *key, id))
            if node.undo:
                yield from node.undo.places((*path, *key, id), ())
        if self.last:
            yield from self.last.places(path, (paths.FINALLY,))


class Trigger(BaseModel):
    on: str
    node: str | None = None
    when: Json = True
    run: str
    input: Json = None
    max: int | None = None
    wait: bool = False


class Program(BaseModel):
    """One compiled recipe."""

    name: str
    version: int | None = None
    description: str = ""
    inputs: dict[str, Json] | None = None
    graph: Graph
    triggers: dict[str, Trigger] = {}
    starts: list[Start] = []
    concurrency: Concurrency | None = None
    mcp: bool = Field(False, exclude_if=lambda is_offered: not is_offered)
    """MCP clients are offered it as a tool."""

    @property
    def may_read_secrets(self) -> bool:
        return any(
            node.use == "agent" or node.mentions_a_secret or node.connections or node.runs_programs
            for node in self.graph.walk()
        )

    def needs(self) -> list[str]:
        """The recipes that this one includes, calls or triggers."""
        names = [node.settings["recipe"] for node in self.graph.walk() if node.use in ("include", "call")]
        return list(dict.fromkeys([*names, *(trigger.run for trigger in self.triggers.values())]))


class Plan(BaseModel):
    format: Literal[1] = 1
    main: str
    programs: dict[str, Program]
    """The main recipe and all that it can reach."""

    @property
    def program(self) -> Program:
        return self.programs[self.main]

    @cached_property
    def awaited_events(self) -> list[Json]:
        waits = (node.settings for node in self._nodes() if node.use == "wait")
        return [settings["event"] for settings in waits if "key" not in settings]

    @cached_property
    def cleans_up(self) -> bool:
        return any(self.cleans_up_in(program.graph) for program in self.programs.values())

    @cached_property
    def slow_to_cancel(self) -> set[str]:
        """The recipes whose runs, or the children of those, may clean up before they end."""
        found = {name for name, program in self.programs.items() if self.cleans_up_in(program.graph)}
        while more := {name for name, program in self.programs.items() if found.intersection(program.needs())} - found:
            found |= more
        return found

    @cached_property
    def has_race(self) -> bool:
        return any(node.body and node.body.is_race for node in self._nodes())

    def _nodes(self) -> Iterator[PlanNode]:
        return (node for program in self.programs.values() for node in program.graph.walk())

    def cleans_up_in(self, graph: Graph) -> bool:
        """Whether it has an `undo` or a `finally`, at any depth."""
        graphs, seen = [graph], {id(graph)}
        for each in graphs:
            if each.last or any(node.undo for node in each.nodes.values()):
                return True
            for body in filter(None, map(self.body_of, each.nodes.values())):
                graphs += [] if id(body) in seen else [body]
                seen.add(id(body))
        return False

    def without_triggers(self) -> "Plan":
        programs = {**self.programs, self.main: self.program.model_copy(update={"triggers": {}})}
        return Plan.model_construct(main=self.main, programs=programs)

    def body_of(self, node: PlanNode) -> Graph | None:
        program = self.programs.get(node.settings["recipe"]) if node.use == "include" else None
        return program.graph if program else node.body

    def members_of(self, node: PlanNode | None) -> dict[str, PlanNode]:
        """What a path can name next, after this node or at its start."""
        body = self.body_of(node) if node else self.program.graph
        members = body.members if body else node.conversation.nodes if node and node.conversation else {}
        return members | node.undo.nodes if node and node.undo else members

    def trail(self, path: str) -> list[PlanNode]:
        """The nodes that the path names one inside the other, as far as there are any."""
        found: list[PlanNode] = []
        for id in paths.without_indexes(path).split("."):
            if (node := self.members_of(found[-1] if found else None).get(id)) is None:
                break
            found.append(node)
        return found

    def flaw_of(self, path: str) -> str | None:
        """Why the path names no node, if it does not."""
        trail, ids = self.trail(path), paths.without_indexes(path).split(".")
        if len(trail) == len(ids):
            return None
        id, choices = ids[len(trail)], self.members_of(trail[-1] if trail else None)
        return f"there is no node `{id}` there.{suggest(id, choices)}"
