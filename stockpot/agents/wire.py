"""The bodies of the runner's API."""

from typing import Literal

from pydantic import ConfigDict, Field

from stockpot.agents.events import AgentEventType, FailureKind
from stockpot.agents.profiles import Profile, Provider
from stockpot.agents.spec import AgentSpec, Name, Strict
from stockpot.api import CommandState, Shape, Time
from stockpot.values import Json

TOKEN_PREFIX = "rt_"


class Register(Strict):
    """With an API key and `runId`, this makes a runner. With a runner's token, it reports where that runner is."""

    run_id: Name | None = None
    place: dict[str, str | int] = Field({}, max_length=20)


class Registered(Shape):
    runner_id: str
    run_id: str
    provider_id: str
    provider: Provider | None = None
    token: str | None = None


class Leased(Strict):
    lease_id: str


class Lease(Shape):
    lease_id: str
    expires_at: Time
    seconds: float


class Unfinished(Shape):
    """A turn that an earlier runner was lost in."""

    command_id: str
    text: str
    is_in_thread: bool


class Assignment(Shape):
    """All that a runner needs to do the work."""

    spec: AgentSpec
    profile: Profile
    secrets: dict[str, str] = {}
    workspace_roots: list[str] = []
    egress_allow: str = ""
    idle_seconds: float = 0
    has_state: bool = False
    unfinished: Unfinished | None = None


class Claimed(Lease, Assignment):
    pass


class RunnerEvent(Shape):
    model_config = ConfigDict(extra="allow", from_attributes=False)

    event_id: Name
    type: AgentEventType


class EventBatch(Leased):
    events: list[RunnerEvent] = Field(max_length=1_000)


class Appended(Shape):
    last_seq: int


class StatusChange(Leased):
    status: Literal["running", "exited", "failed"]
    """`exited` gives the lease back; `failed` ends the run."""
    error: str | None = Field(None, max_length=10_000)
    failure_kind: FailureKind = "runner-start-failed"


class Ack(Leased):
    state: Literal["confirmed", "failed"]
    error: str | None = Field(None, max_length=10_000)


class RunnerCommand(Shape):
    id: str
    seq: int = 0
    type: str
    state: CommandState = "delivered"
    payload: dict[str, Json] = {}


class RunnerCommands(Shape):
    commands: list[RunnerCommand]
