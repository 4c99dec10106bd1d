"""What the drill saw from outside. Times are of the wall clock, which all the processes share."""

from dataclasses import dataclass, field

from tests.chaos.script import Order


@dataclass
class Call:
    """A request that reached the outside service."""

    order: str
    step: str
    key: str
    at: float
    receipt: str | None
    """Different for each call, so that an output tells which attempt counted. None if it was refused."""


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


@dataclass
class Ledger:
    orders: list[Order]
    accepted: dict[str, list[str]] = field(default_factory=dict)
    """By order, the run id in each answer to a request to start it."""
    calls: list[Call] = field(default_factory=list)
    callbacks: list[Callback] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)
    kills: list[tuple[str, float]] = field(default_factory=list)
    crashes: list[str] = field(default_factory=list)
    """Processes that had started up, and then ended without being killed."""
    open_workflows: int = 0
    continued_as_new: int = 0
