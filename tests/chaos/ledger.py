"""What the drill saw from outside. Times are of the wall clock, which all the processes share."""

from dataclasses import dataclass, field

from tests.chaos.script import Order


@dataclass
class Call:
    """A request that reached the outside service."""

    order: str
    run: str
    step: str
    key: str | None
    """None from an agent, and to a model."""
    at: float
    receipt: str | None
    """Different for each call, so that an output tells which attempt counted. None if it was refused."""
    attempt: int | None = None
    """Of the run. Only a saga tells it."""
    about: str | None = None
    """The receipt that an undo takes back, or the status that a `finally` sees."""


@dataclass
class Round:
    """A call that the service answered as a model."""

    order: str
    step: str
    heard: list[dict]
    said: dict
    """Its text is the call's receipt."""
    usage: dict[str, int]


@dataclass
class Callback:
    order: str
    step: str
    kind: str
    result: str
    """Different for each copy, so that an output tells which one counted."""
    sent_at: float
    tries: int = 0
    answer: str | None = None
    answered_at: float | None = None


@dataclass
class Poll:
    order: str
    result: str | None
    """Different for each poll. None if it was told to ask again."""


@dataclass
class Command:
    order: str
    run: str
    type: str
    payload: dict
    sent_at: float
    answer: str | None = None
    """`accepted`, or the code of the refusal."""
    answered_at: float | None = None
    id: str | None = None
    state: str | None = None
    """When the drill was over."""


@dataclass
class Announcement:
    """A request that sent an event by key."""

    order: str
    payload: str
    id: str
    answer: str
    answered_at: float


@dataclass
class Delivery:
    """An attempt to tell the outside service of a run's end."""

    order: str
    id: str
    timestamp: str
    signature: str
    body: str
    is_taken: bool


@dataclass
class Deadline:
    """Of a wait, as the API showed it at some moment."""

    order: str
    run: str
    attempt: int
    step: str
    expires_at: str | None


@dataclass
class Run:
    """As the API showed it when the drill was over."""

    id: str
    recipe: str
    parent: str | None
    input: dict
    status: str
    output: object
    error: object
    last_seq: int
    events: list[dict]
    attempt: int = 1
    restored_from: str | None = None
    checkpoints: list[str] = field(default_factory=list)
    """Their labels."""
    deliveries: list[str] = field(default_factory=list)
    """Their states."""
    cleanup_errors: list[str] = field(default_factory=list)
    """Their nodes."""


@dataclass
class Outage:
    """A fault as it happened."""

    kind: str
    target: str
    began: float
    ended: float | None = None


@dataclass
class Ledger:
    orders: list[Order]
    accepted: dict[str, list[str]] = field(default_factory=dict)
    """By order, the run id in each answer to a request to start it."""
    restored: dict[str, list[str]] = field(default_factory=dict)
    """The same for requests to restore its checkpoint."""
    calls: list[Call] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    callbacks: list[Callback] = field(default_factory=list)
    polls: list[Poll] = field(default_factory=list)
    commands: list[Command] = field(default_factory=list)
    announcements: list[Announcement] = field(default_factory=list)
    deliveries: list[Delivery] = field(default_factory=list)
    deadlines: list[Deadline] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)
    outages: list[Outage] = field(default_factory=list)
    mishaps: list[str] = field(default_factory=list)
    """A process that ended by itself, an operator's command that failed, an order that could not be seen through."""
    signing_secret: str = ""
    counter: int = 0
    """What the runs of `memory` have stored."""
    memories: dict[str, list[dict]] = field(default_factory=dict)
    """The exchanges that the runs of `desk` have stored, by caller."""
    open_workflows: int = 0
    continued_as_new: int = 0
    schedules: int = 1
    blobs_in_s3: int | None = None
