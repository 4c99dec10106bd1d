"""The interface behind which each adapter hides one agent's protocol."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from stockpot.agents.events import AgentEventType, FailureKind, TurnStatus
from stockpot.agents.profiles import Profile
from stockpot.agents.spec import ExecutionPolicy
from stockpot.errors import StockpotError
from stockpot.values import Json


class Refused(StockpotError):
    """The backend cannot take this command, or not now. The message says why."""


class CannotStart(StockpotError):
    """The backend's program is missing or does not come up."""


class Host(Protocol):
    """The runner, as a backend sees it. It scrubs, batches and bounds whatever it is given."""

    def emit(self, type: AgentEventType, **fields: Json) -> None:
        """Fields are camelCase:

        - `assistant_message`: `text`, one whole message
        - `tool_call`: `callId`, `tool` (`command`, `file_change` or the agent's own word), `status` (`started`,
          `completed`, `failed` or `declined`), and where known `command`, `paths`, `title`, `exitCode`
        - `command_output`: `callId`, and `text`, only what is new
        - `error`: `message`, `willRetry`, and where known `failureKind`
        - `backend_status`: `status`, and what else is of use, such as `threadId` or `usage`

        `diff` and `terminal_status` are the runner's own.
        """

    async def approve(self, **request: Json) -> bool:
        """Ask a person, with the fields of a `tool_call` but `status`, and perhaps `reason`. This can be cancelled."""


@dataclass(frozen=True)
class Setup:
    profile: Profile
    policy: ExecutionPolicy
    host: Host
    workspace: Path
    state: Path
    """A folder that the next runner gets a copy of, with secrets masked. It is empty on a run's first runner."""
    scratch: Path
    """A folder outside the workspace that nobody keeps."""
    secrets: dict[str, str]
    """Those in the policy's scope, for the backend's environment."""


@dataclass(frozen=True)
class TurnResult:
    status: TurnStatus
    error: str | None = None
    failure_kind: FailureKind | None = None


class Backend(ABC):
    """`steer`, `interrupt` and `save` are called while `turn` is being awaited, possibly right after it was called."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @abstractmethod
    async def start(self) -> None:
        """Come up, and go on with the thread in `state` if there is one. Raises `CannotStart`."""

    @abstractmethod
    async def turn(self, text: str) -> TurnResult:
        """Run one turn. A crash of the agent is a failed turn, and the next turn starts it again."""

    async def steer(self, text: str) -> None:
        """Return once the agent has taken the text into the running turn. Raises `Refused`."""
        raise Refused("This backend cannot be steered.")

    @abstractmethod
    async def interrupt(self) -> None:
        """Make `turn` return as `interrupted`, which it does once none of the turn's processes is left."""

    async def save(self) -> bool:
        """Bring `state` up to date, and tell whether the thread in it has the latest turn's text."""
        return False

    @abstractmethod
    async def close(self) -> None:
        """Leave no process behind. It is safe to call at any time, and twice."""
