"""A checked recipe in the form that the engine runs. A run carries its plan, so later edits cannot reach it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal

from pydantic import BaseModel

from stockpot.language.expressions import reads_of
from stockpot.language.recipe import Parse, Pending, Retry
from stockpot.language.starts import Concurrency, Start
from stockpot.values import Json, Path

ERROR_SLOT = "error"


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

    def walk(self) -> Iterator[PlanNode]:
        for node in self.nodes.values():
            yield node
            if node.body:
                yield from node.body.walk()

    def places(self, path: Path = ()) -> Iterator[tuple[Path, PlanNode]]:
        """Each node, also those in bodies, with where it is written."""
        for id, node in self.nodes.items():
            yield (*path, "nodes", id), node
            if node.body:
                yield from node.body.places((*path, "nodes", id))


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

    @property
    def may_read_secrets(self) -> bool:
        return any(node.use == "agent" or (node.activity and node.activity.sealed) for node in self.graph.walk())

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
        nodes = (node for program in self.programs.values() for node in program.graph.walk())
        return [node.settings["event"] for node in nodes if node.use == "wait"]

    def without_triggers(self) -> "Plan":
        programs = {**self.programs, self.main: self.program.model_copy(update={"triggers": {}})}
        return Plan.model_construct(main=self.main, programs=programs)

    def body_of(self, node: PlanNode) -> Graph | None:
        return self.programs[node.settings["recipe"]].graph if node.use == "include" else node.body
