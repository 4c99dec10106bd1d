"""The names and messages that the gateway, the workflows and the activities share through Temporal."""

from dataclasses import dataclass, field

from stockpot.engine.messages import CommandArrived, KeyedEventArrived, Left, Message
from stockpot.engine.state import Ending, RunState
from stockpot.engine.step import Call
from stockpot.events import RecoveryReason
from stockpot.language.plan import Plan
from stockpot.values import Json

TASK_QUEUE = "stockpot"
TENANT_MEMO = "tenant"

RESUME_SIGNAL = "resume"
NUDGE_SIGNAL = "nudge"
STATUS_QUERY = "status"

WAKE_UP: list[Json] = [None, "inbox", 2]
"""The arguments of a `resume` that only says that there is something to read.

A worker of the first release cannot read the inbox. It fails on a third argument, and so leaves the run to a newer one.
"""

DELIVERY_WORKFLOW = "stockpot.delivery"
DELIVERY_PREFIX = "delivery-"

OPEN_RUN = "stockpot.open"
RECORD = "stockpot.record"
READ_INBOX = "stockpot.read-inbox"
OFFER_CALLBACKS = "stockpot.offer-callbacks"
EXPIRE_WAITS = "stockpot.expire-waits"
CANCEL_AGAIN = "stockpot.cancel-again"
POLL = "stockpot.poll"
DELIVER = "stockpot.deliver"
LOOK = "stockpot.look"
START_RUNNER = "stockpot.start-runner"
MIRROR = "stockpot.mirror"

FAULT = "internal_error"
"""The type of a bookkeeping activity's failure that is Stockpot's own."""

BLOB_THRESHOLD = 64 * 1024
"""Payloads from this size on go to the blob store, and history holds only a reference."""


@dataclass(frozen=True)
class OpenRun:
    run_id: str
    recipe: str
    tenant: str
    execution: str
    """Temporal's id of the first execution in the chain, which tells a repeat from a second use of the id."""
    current: str
    """Temporal's id of the execution that asks."""
    input: Json = None
    attempt: int | None = None
    """Set by an execution that has had the run, and asks for it again."""
    is_reset: bool = False
    now: float | None = None
    """The workflow's time, if a new run may have a head start."""


@dataclass(frozen=True)
class Mail:
    """A slice of a run's inbox."""

    messages: list[Message] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    """Those that are not commands, for the journal's `taken`."""
    size: int = 0
    has_more: bool = False

    @property
    def cancels(self) -> bool:
        return any(isinstance(each, CommandArrived) and each.type == "cancel" for each in self.messages)

    def may_precede(self, moment: float) -> bool:
        """Whether the rows that it had no room for can be from before that time."""
        dated = (each.at for each in self.messages if isinstance(each, CommandArrived | KeyedEventArrived))
        return self.has_more and all((at or 0) < moment for at in dated)


@dataclass(frozen=True)
class ChildToStart:
    id: str
    recipe: str
    summary: str


@dataclass(frozen=True)
class Handover:
    """All that an execution needs in order to go on with a run: from the store, or on continue-as-new."""

    stamp: str
    """Of the code that made it. No other code may go on from here."""
    plan: Plan
    state: RunState
    step: int
    """The number of the last journal that the store has."""
    history_limit: int
    mail: Mail = field(default_factory=Mail)
    start: list[ChildToStart] = field(default_factory=list)
    is_queued: bool = False
    """Whether it must wait for its turn, because of its recipe's `concurrency`."""
    ending: Ending | None = None
    """Set if there is nothing left to do."""
    calls: list[Call] = field(default_factory=list)
    """Those that its head start has recorded, and not seen to their end."""
    left: Left | None = None


@dataclass(frozen=True)
class Receipt:
    """The store's answer to a journal."""

    start: list[ChildToStart] = field(default_factory=list)
    has_mail: bool = False
    ending: Ending | None = None
    """Set if the run had ended in the store before. That ending stands."""
    is_refused: bool = False
    """The store holds steps that the workflow does not know of."""


@dataclass(frozen=True)
class ReadInbox:
    run_id: str
    step: int


@dataclass(frozen=True)
class CancelAgain:
    run_id: str
    attempt: int


@dataclass(frozen=True)
class OfferCallbacks:
    run_id: str
    tenant: str
    bodies: list[Json]


@dataclass(frozen=True)
class ExpireWaits:
    run_id: str
    deadlines: dict[str, float]
    """By the key of the wait."""


@dataclass(frozen=True)
class Recovery:
    """The store's leave to start a live run's workflow again."""

    reason: RecoveryReason
    replaces: str | None = None
    """The Temporal execution that cannot go on, if one is known."""
    salvage: str | None = None
    """The last execution that had the run. Its history may hold what the store has not heard of."""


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
