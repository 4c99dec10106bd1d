"""The names and messages that the gateway, the workflows and the activities share through Temporal."""

from dataclasses import dataclass, field

from stockpot.engine.happenings import Answer, ChildChanged, CommandArrived
from stockpot.engine.state import Ending, RunState
from stockpot.events import RecoveryReason
from stockpot.language.plan import Plan
from stockpot.values import Json

TASK_QUEUE = "stockpot"
TENANT_MEMO = "tenant"

RESUME_SIGNAL = "resume"
COMMAND_SIGNAL = "command"
CHILD_SIGNAL = "child"
NUDGE_SIGNAL = "nudge"
STATUS_QUERY = "status"

DELIVERY_WORKFLOW = "stockpot.delivery"

OPEN_RUN = "stockpot.open"
RECORD = "stockpot.record"
OFFER_CALLBACK = "stockpot.offer-callback"
EXPIRE_WAIT = "stockpot.expire-wait"
POLL = "stockpot.poll"
DELIVER = "stockpot.deliver"
LOOK = "stockpot.look"
START_RUNNER = "stockpot.start-runner"
MIRROR = "stockpot.mirror"

BLOB_THRESHOLD = 64 * 1024
"""Payloads from this size on go to the blob store, and history holds only a reference."""


@dataclass(frozen=True)
class OpenRun:
    run_id: str
    recipe: str
    tenant: str
    execution: str
    """Temporal's id of the first execution in the chain, which tells a repeat from a second use of the id."""
    input: Json


@dataclass(frozen=True)
class Handover:
    """All that an execution needs in order to go on with a run: at its start, and on continue-as-new."""

    plan: Plan
    state: RunState
    history_events: int
    commands: list[CommandArrived] = field(default_factory=list)
    is_queued: bool = False
    """Whether it must wait for a nudge, because of its recipe's `concurrency`."""


@dataclass(frozen=True)
class ChildToStart:
    id: str
    recipe: str
    summary: str


@dataclass(frozen=True)
class Receipt:
    """The store's answer to a journal."""

    start: list[ChildToStart] = field(default_factory=list)
    news: list[ChildChanged | Answer] = field(default_factory=list)
    """What the store already knew about the children and the waits that the step began."""
    ending: Ending | None = None
    """Set if the run had ended in the store before. That ending stands."""


@dataclass(frozen=True)
class OfferCallback:
    run_id: str
    tenant: str
    body: Json


@dataclass(frozen=True)
class ExpireWait:
    run_id: str
    key: str


@dataclass(frozen=True)
class Deliver:
    id: str
    last: bool = False
    """Whether a failure of this attempt is final."""


@dataclass(frozen=True)
class Look:
    run_id: str
    execution: str
    canceled: bool


@dataclass(frozen=True)
class Outlook:
    """What an agent run's scheduler should do now."""

    ending: Ending | None
    start_runner: str | None
    seconds: float | None
    """Until the next deadline."""
    mirror: bool
    summary: str


@dataclass(frozen=True)
class Recovery:
    """The store's leave to start a live run's workflow again."""

    reason: RecoveryReason
    replaces: str | None = None
    """The Temporal execution that cannot go on, if one is known."""
    salvage: str | None = None
    """The last execution that had the run. Its history may hold what the store has not heard of."""
