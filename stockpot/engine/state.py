"""Everything the engine knows of a run. Serialised, this is the snapshot that any later start goes on from."""

import hashlib
from collections import deque
from dataclasses import dataclass, field
from typing import Literal

from stockpot.events import NodeStatus, RunStatus
from stockpot.values import Json

TimerPurpose = Literal["delay", "retry", "every", "poll", "expiry", "timeout", "grace", "throttle"]
WaitKind = Literal["task", "event", "approval"]

CALLS_IN_FLIGHT = 200


def derive_key(*parts: object) -> str:
    """An id that comes out the same on every replay."""
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:32]


@dataclass(frozen=True, slots=True)
class Failure:
    code: str
    message: str
    node: str | None = None
    stack: str | None = None
    details: Json = None

    def as_data(self) -> Json:
        data = {"code": self.code, "message": self.message, "node": self.node}
        return data if self.details is None else data | {"details": self.details}


@dataclass(frozen=True, slots=True)
class Ending:
    status: Literal["completed", "failed", "canceled"]
    output: Json = None
    error: Failure | None = None

    def as_item(self) -> Json:
        """Its place in the list of a `foreach`, which has an error only under `on_error: collect`."""
        return {"error": self.error.as_data()} if self.error else self.output


@dataclass(frozen=True, slots=True)
class Attempt:
    number: int
    started_at: float
    finished_at: float
    error: Failure | None = None


@dataclass(frozen=True, slots=True)
class LogLine:
    time: float
    level: str
    message: str


@dataclass(frozen=True, slots=True)
class StoredFile:
    id: str
    name: str
    size: int
    content_type: str

    def as_data(self) -> Json:
        return {"id": self.id, "name": self.name, "size": self.size, "contentType": self.content_type}


@dataclass(frozen=True, slots=True)
class Until:
    """A node's `done` and `failed`, with all that they read but the news itself, so that any process can test that."""

    done: Json
    failed: Json
    names: dict[str, Json]


@dataclass(slots=True)
class Wait:
    kind: WaitKind
    task_id: str | None = None
    expires_at: float | None = None
    poll_url: str | None = None
    polls: int = 0
    event: str | None = None
    message: str | None = None
    form: Json = None
    event_key: str | None = None
    until: Until | None = None
    poll_after: float | None = None
    """The time that the service's last `Retry-After` named."""


@dataclass(slots=True)
class Debt:
    """A completed node whose `undo` has not run."""

    path: str
    key: str
    output: Json
    names: dict[str, Json]
    """What the undo reads of scopes that may have closed by then."""


@dataclass(frozen=True, slots=True)
class Lot:
    """The items of a `foreach` that one batch has."""

    id: str
    items: list[int]
    at_once: int
    calls: int | None = None
    """Its part of the run's calls in flight. With a `batch` that the recipe asks for, each has a limit of its own."""

    @property
    def further_calls(self) -> int:
        return (self.calls or 1) - 1


@dataclass(slots=True)
class Body:
    """How far a node has got with the scopes that it opens."""

    items: list[Json] = field(default_factory=list)
    next: int = 0
    open: list[str] = field(default_factory=list)
    results: dict[int, Json] = field(default_factory=dict)
    size: int = 0
    limit: int = 1
    """For `foreach` the items at a time; for `loop` and a conversation the rounds in all."""
    every: float = 0
    previous: Json = None
    """For `loop` the last round's output; for a conversation its totals, and the tools of its MCP servers."""
    collects: bool = False
    batch: int = 0
    picks_size: bool = False
    """The recipe has not asked for batches, and `batch` is only their largest size."""
    lots: dict[str, Lot] = field(default_factory=dict)
    """Those in flight, by the path of their call."""
    returned: list[int] = field(default_factory=list)
    """The items before `next` that are for another batch."""
    own: list[int] = field(default_factory=list)
    """Those that the run will open itself."""
    spoiled: list[int] = field(default_factory=list)
    """Those that are known to have failed or been canceled."""
    failure: Failure | None = None
    is_undoing: bool = False
    """What its `retry` will repeat is being undone."""

    @property
    def is_busy(self) -> bool:
        return bool(self.open or self.lots or self.is_undoing)

    @property
    def room(self) -> int:
        return self.limit - len(self.open) - sum(lot.at_once for lot in self.lots.values())


@dataclass(slots=True)
class NodeState:
    status: NodeStatus = "pending"
    unsettled: int = 0
    """How many of its edges are neither live nor dead yet."""
    attempts: int = 0
    key: str = ""
    """The idempotency key. It also names the node's wait and seeds the keys inside its body."""
    started_at: float | None = None
    finished_at: float | None = None
    now: float | None = None
    """When this attempt began. Expressions see it as `now`, so rendering them again gives the same values."""
    slot: str | None = None
    output: Json = None
    error: Failure | None = None
    history: list[Attempt] = field(default_factory=list)
    logs: list[LogLine] = field(default_factory=list)
    files: list[StoredFile] = field(default_factory=list)
    timers: list[TimerPurpose] = field(default_factory=list)
    queued: bool = False
    wait: Wait | None = None
    body: Body | None = None
    child: str | None = None
    restored: bool = False
    """It was under way in a checkpoint, so the triggers of its start, and of a pause that it was in, have fired."""
    failed_first: bool = False
    """Its failure is the one that its scope fails with, though others there may have settled before it."""
    won: bool = False
    """Of the end nodes of a race, it completed first."""
    throttled: bool = False
    """Its call has been put off."""
    undo_names: dict[str, Json] | None = None
    excused: int = 0
    """How many of its attempts `retry` does not count, since a later one got further."""
    first_round: int = 0
    """Where a loop goes on after a retry or a restore. All the nodes of that round are kept."""


@dataclass(frozen=True, slots=True)
class Stop:
    reason: str
    grace: bool
    """Whether calls in flight get some time to finish."""


@dataclass(slots=True)
class Cleanup:
    """What the scope of an undo or of a `finally` is for."""

    host: str
    """The prefix of the scope that waits for it or, with `node`, of that node's."""
    node: str | None = None
    """The path of a node that is about to repeat its body."""
    then: list[Debt] | None = None
    """The undos that follow, the last first. A `finally` has None."""


@dataclass(slots=True)
class Scope:
    """One running copy of a graph: the recipe itself, a body, an item, a round, an undo or a `finally`."""

    prefix: str
    recipe: str
    address: list[str]
    """The ids of the nodes whose bodies lead from the recipe's graph to this one."""
    seed: str
    data: Json
    names: dict[str, Json]
    depth: int = 0
    nodes: dict[str, NodeState] = field(default_factory=dict)
    unsettled: int = 0
    failure: Failure | None = None
    stop: Stop | None = None
    cut_short: bool = False
    is_loose: bool = False
    """It is an item of a batch, whose `foreach` is in another engine."""
    is_part: bool = False
    """Of a conversation. Its node was written in that one, and sees what that sees. Its `data` adds to its `with`."""
    cleanup: Cleanup | None = None
    is_shielded: bool = False
    """It is within an undo or a `finally`, which only a forced `cancel` stops."""
    is_cleaning_up: bool = False
    has_run_finally: bool = False

    @property
    def is_cut_off(self) -> bool:
        """It was canceled, or has lost a race. Nothing in it completes any more."""
        return self.stop is not None and not self.stop.grace


@dataclass(frozen=True, slots=True)
class Timer:
    name: str
    path: str
    purpose: TimerPurpose
    due: float
    label: str


@dataclass(slots=True)
class Child:
    """A child run that has not ended."""

    id: str
    recipe: str
    node: str | None = None
    trigger: str | None = None
    wait: bool = True
    status: RunStatus = "running"
    seq: int = 0
    causes: list[str] = field(default_factory=list)
    """The triggers of this run whose firings led to this child."""
    canceling: bool = False
    is_shielded: bool = False
    """An undo or a `finally` has started it."""


@dataclass(frozen=True, slots=True)
class Identity:
    id: str
    tenant: str = "default"
    attempt: int = 1
    public_url: str = ""
    callback_secret: str = ""
    lineage: list[str] = field(default_factory=list)
    """How each run above this one started the next: `recipe:trigger`, or "" for a call."""
    execution: str = ""
    """The chain of Temporal executions that has claimed the run."""


@dataclass(frozen=True, slots=True)
class Standing:
    """What is true of a run as a whole, and cannot be told from the records of its nodes."""

    canceled: bool = False
    concluded: bool = False
    """Every node has settled, and the triggers of its end have fired."""
    failure: Failure | None = None
    forced: bool = False


@dataclass(slots=True)
class RunState:
    identity: Identity
    input: Json
    format: Literal[1, 2] = 1
    """2 if a node has a `first_round`, which the first release would not heed."""
    started_at: float | None = None
    resumed: bool = False
    """This is a retry or a restore, so the run's start has fired its triggers before."""
    revived: bool = False
    """It was built from the store's records, and what was under way has yet to be set going again."""
    scopes: dict[str, Scope] = field(default_factory=dict)
    kept: dict[str, NodeState] = field(default_factory=dict)
    """What nodes bring along from an earlier attempt, by path, until their scope opens."""
    ready: deque[str] = field(default_factory=deque)
    backlog: deque[str] = field(default_factory=deque)
    """Nodes that are waiting for room among the calls in flight."""
    polls: deque[str] = field(default_factory=deque)
    """The same for polls, which a `pause` does not hold back: their task's timeout runs on."""
    closing: deque[str] = field(default_factory=deque)
    calls: dict[str, str] = field(default_factory=dict)
    timers: dict[str, Timer] = field(default_factory=dict)
    sleeping: int = 0
    """How many timers will move the run along, as opposed to bounding a wait."""
    waits: dict[str, str] = field(default_factory=dict)
    listeners: dict[str, list[str]] = field(default_factory=dict)
    mailbox: dict[str, list[Json]] = field(default_factory=dict)
    children: dict[str, Child] = field(default_factory=dict)
    firings: dict[str, int] = field(default_factory=dict)
    debts: list[Debt] = field(default_factory=list)
    """In the order of their paths."""
    sends_batches: bool = True
    """Without a worker to send them to, a `foreach` runs its items itself."""
    lent: int = 0
    """How many more calls batches may have in flight than `calls` counts them for."""
    held: bool = False
    canceled: bool = False
    forced: bool = False
    """It was canceled without its undos and `finally`."""
    ending: Ending | None = None
    """How the run will end once the children it waits for have."""
    ended: bool = False

    def cancels(self, child: Child) -> bool:
        return self.forced or (self.canceled and not child.is_shielded)

    @property
    def room_for_calls(self) -> int:
        return CALLS_IN_FLIGHT - len(self.calls) - self.lent
