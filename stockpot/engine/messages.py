"""What the world can tell the engine."""

from dataclasses import dataclass, field
from typing import Literal

from stockpot.engine.state import Ending, Failure, LogLine, StoredFile, Timer
from stockpot.engine.step import NodeRecord
from stockpot.events import RunStatus
from stockpot.values import Json

CommandType = Literal["cancel", "pause", "resume", "event", "approve"]


@dataclass(frozen=True, slots=True)
class Report:
    """How far a batch has got. The items that it does not name are as it found them."""

    endings: dict[int, Ending] = field(default_factory=dict)
    begun: list[int] = field(default_factory=list)
    own: list[int] = field(default_factory=list)
    """Those that the run should begin itself."""
    records: list[NodeRecord] = field(default_factory=list)
    """Of `begun` and `own`."""
    results: "list[CallFinished]" = field(default_factory=list)
    """Of calls that those records show as running."""


@dataclass(frozen=True, slots=True)
class Left:
    """Calls that have outlasted the activity that they were in. Each goes on as an activity of its own."""

    ids: list[str]
    queue: str | None = None
    """Of the one worker on which they are running, if they are."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """How one attempt at a component went."""

    output: Json = None
    failure: Failure | None = None
    retry: bool = False
    retry_after: float | None = None
    has_advanced: bool = False
    """Before it failed, it did a part of the work that the next attempt will not repeat."""
    logs: list[LogLine] = field(default_factory=list)
    files: list[StoredFile] = field(default_factory=list)
    is_recorded: bool = False
    """Whether the journal that the call carried is in the store."""
    is_refused: bool = False
    """The call was not made, because the store did not confirm that the run wants it."""
    has_mail: bool = False
    report: Report | None = None
    left: Left | None = None
    put_off: float | None = None
    """The call was not made, and its throttle has room for it in this many seconds."""


@dataclass(frozen=True, slots=True)
class CallFinished:
    path: str
    call_id: str
    outcome: Outcome


@dataclass(frozen=True, slots=True)
class TimerFired:
    timer: Timer


@dataclass(frozen=True, slots=True)
class CallbackArrived:
    key: str
    body: dict[str, Json]


@dataclass(frozen=True, slots=True)
class ProgressArrived:
    key: str
    line: LogLine


@dataclass(frozen=True, slots=True)
class KeyedEventArrived:
    key: str
    """Of the wait."""
    event_id: str
    payload: Json
    at: float
    """When the store took it."""


@dataclass(frozen=True, slots=True)
class ChildChanged:
    id: str
    status: RunStatus
    seq: int
    """The child's latest event, by which news that overtook each other are put in order."""
    output: Json = None
    error: Failure | None = None


@dataclass(frozen=True, slots=True)
class CommandArrived:
    id: str
    type: CommandType
    payload: dict[str, Json] = field(default_factory=dict)
    at: float | None = None
    """When the store took it."""


Answer = CallbackArrived | CommandArrived | KeyedEventArrived
"""What ends a wait for a task, an approval or a keyed event."""

Message = CallFinished | TimerFired | ChildChanged | ProgressArrived | Answer
