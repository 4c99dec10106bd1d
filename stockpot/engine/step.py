"""What one turn of the engine gives its driver: a journal to record, then actions to carry out."""

from dataclasses import dataclass, field
from typing import Literal

from stockpot.agents.events import AgentEventType
from stockpot.engine.state import (
    Attempt,
    Child,
    Ending,
    Failure,
    Identity,
    LogLine,
    Lot,
    Scope,
    Standing,
    StoredFile,
    Timer,
    Wait,
)
from stockpot.events import EventType, NodeStatus, RunStatus
from stockpot.language.operations import Operation
from stockpot.values import Json, dumps, read_as


@dataclass(frozen=True, slots=True)
class Event:
    key: str
    """The same whenever the same thing is recorded again."""
    type: EventType | AgentEventType | Literal["execution-recovered"]
    time: float
    fields: dict[str, Json]


@dataclass(frozen=True, slots=True)
class Given:
    """What a node started with."""

    data: Json
    settings: Json = None


@dataclass(slots=True)
class NodeRecord:
    """What is remembered of a node: enough to show it, and to go on from it in a retry, a restore or a recovery."""

    path: str
    name: str
    use: str
    status: NodeStatus = "pending"
    attempts: int = 0
    key: str = ""
    started_at: float | None = None
    finished_at: float | None = None
    now: float | None = None
    slot: str | None = None
    output: Json = None
    error: Failure | None = None
    history: list[Attempt] = field(default_factory=list)
    logs: list[LogLine] = field(default_factory=list)
    files: list[StoredFile] = field(default_factory=list)
    wait: Wait | None = None
    child: str | None = None
    restored: bool = False
    failed_first: bool = False
    won: bool = False
    throttled: bool = False
    undo_names: dict[str, Json] | None = None
    excused: int = 0
    items: int | None = None
    """How many items a `foreach` has."""
    items_done: int | None = None
    due_at: float | None = None
    timeout_at: float | None = None
    lots: list[Lot] | None = None
    """Those of a `foreach` that are in flight."""
    recalls: bool = False
    """Its batches are to take no further step."""

    @property
    def duration_ms(self) -> int | None:
        if self.started_at is None or self.finished_at is None:
            return None
        return round((self.finished_at - self.started_at) * 1000)


@dataclass(frozen=True, slots=True)
class OpenedWait:
    key: str
    path: str
    wait: Wait


@dataclass(frozen=True, slots=True)
class KeyedEvent:
    id: str
    name: str
    key: str
    payload: Json


@dataclass(frozen=True, slots=True)
class Launch:
    """A child to start or, if it exists, to take up again."""

    child: Child
    input: Json
    lineage: list[str]


@dataclass(frozen=True, slots=True)
class SaveCheckpoint:
    id: str
    label: str | None


@dataclass(frozen=True, slots=True)
class Reply:
    """For the webhook that started the run."""

    status: int
    headers: list[tuple[str, str]]
    body: Json


@dataclass(slots=True, weakref_slot=True)
class Journal:
    """One transaction's worth of facts."""

    run_id: str
    attempt: int
    time: float
    step: int = 0
    """Its place among the run's journals, given by the driver. The store takes only the one that comes next."""
    status: RunStatus = "running"
    held: bool = False
    events: list[Event] = field(default_factory=list)
    nodes: list[NodeRecord] = field(default_factory=list)
    given: dict[str, Given] = field(default_factory=dict)
    forgotten: list[str] = field(default_factory=list)
    """Prefixes of the paths that will run afresh."""
    opened_waits: list[OpenedWait] = field(default_factory=list)
    closed_waits: list[str] = field(default_factory=list)
    unheard: list[str] = field(default_factory=list)
    """Those of the closed waits that were for a keyed event, and took none. One that had come is given back."""
    emitted: list[KeyedEvent] = field(default_factory=list)
    launches: list[Launch] = field(default_factory=list)
    canceled_children: list[str] = field(default_factory=list)
    cleanup_errors: list[Failure] = field(default_factory=list)
    commands: dict[str, str | None] = field(default_factory=dict)
    """The commands dealt with, each with the reason if it failed."""
    taken: list[str] = field(default_factory=list)
    """The other rows of the inbox that the step has taken in."""
    mailbox: dict[str, list[Json]] | None = None
    standing: Standing | None = None
    """Set if it has changed."""
    checkpoint: SaveCheckpoint | None = None
    reply: Reply | None = None
    """The store keeps only a run's first."""
    ending: Ending | None = None
    memo: Json = None
    """A list for the store's notes, the same from step to step. Only a journal that stays in memory has it."""


@dataclass(frozen=True, slots=True)
class Sealed:
    """Settings that the activity renders, such as those that mention a secret, with the other names that they read."""

    templates: dict[str, Json]
    names: dict[str, Json]
    urls: list[str]
    also: list[str] = field(default_factory=list)
    """Secrets that only the node's polls read, and that its first reply may quote all the same."""
    bound: dict[str, str | None] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Poll:
    url: str
    task_id: str
    connection: str | None = None
    """The setting that names the node's."""
    is_written: bool = False
    """The recipe says how the URL begins, so that a relative one is meant like `url`, and not like a link."""


POLL_URL = "pending.poll_url"
"""The setting under which one that mentions a secret goes with a poll, still as a template."""


@dataclass(frozen=True, slots=True)
class Spacing:
    """The least time between two calls that share a throttle."""

    throttle: str
    seconds: float


@dataclass(frozen=True, slots=True)
class Stored:
    """A large value that a batch takes from the store: a node's output or, with no path, the run's input."""

    path: str | None
    seed: str
    """Of the node's scope, which tells the value from that of an earlier attempt at the scope."""


@dataclass(frozen=True, slots=True)
class Batch:
    identity: Identity
    owner: str
    surroundings: list[Scope | Stored]
    items: dict[int, Json]
    lot: Lot = field(default_factory=lambda: Lot("", [], 0))
    """A release before 0.4 sends none."""


@dataclass(frozen=True, slots=True)
class Call:
    """One attempt at a component, or one poll for its result. This is the activity's argument."""

    path: str
    component: str
    settings: dict[str, Json]
    data: Json
    attempt: int
    id: str
    key: str
    run_id: str
    tenant: str
    callback_url: str
    timeout: float
    sealed: Sealed | None = None
    poll: Poll | None = None
    queue: str | None = None
    local: bool = False
    spacing: Spacing | None = None
    batch: Batch | None = None
    journal: Journal | None = None
    """To be recorded before the component runs."""
    recipe: str = ""
    """In which its node is written: the run's, or an included one."""
    began: float | None = None
    """The `now` that its settings were rendered with."""
    is_tested: bool = False
    """Its node has `pending.done`, so what it gives or finds is `News`."""
    operation: Operation | None = None
    """Of a connector. The settings are then its own, from which the activity makes those of `http`."""
    binds: bool = False
    """Its node was checked against a component in whose text inserted values stay values."""
    is_parsed: bool = False
    """Its node has `parse`."""
    is_round: bool = False
    """It asks the model of a conversation, which is in the store."""
    execution: str | None = None
    """The Temporal execution that asked for it, and "" if that was in a replay. In any other it may be a repeat."""
    is_repeat: bool = field(default=False, compare=False)
    """It was taken up from the records, so it has probably been begun somewhere."""

    def has_setting(self, key: str) -> bool:
        return self.settings.get(key) is not None or (self.sealed is not None and key in self.sealed.templates)

    def copy(self) -> "Call":
        """For a component in the engine's own process, which might change what it is given."""
        if not (self.sealed or any(isinstance(each, dict | list) for each in (self.data, *self.settings.values()))):
            return self
        call: Call = read_as(Call, dumps(self))
        return call


@dataclass(frozen=True, slots=True)
class CancelCall:
    id: str


@dataclass(frozen=True, slots=True)
class CancelTimer:
    name: str


Action = Call | CancelCall | Timer | CancelTimer


@dataclass(frozen=True, slots=True)
class Step:
    journal: Journal
    actions: list[Action]
    work: int
    """What the step cost, in expression steps. A replay costs as much again."""
