"""What a session needs from whoever gives it work: the manager, or the command line."""

from pathlib import Path
from typing import Protocol

from stockpot.agents.wire import RunnerCommand
from stockpot.values import Json


class Link(Protocol):
    async def fetch(self) -> list[RunnerCommand]:
        """The commands that are new since the last call."""

    async def ack(self, command_id: str, error: str | None = None) -> bool:
        """Settle a command, and tell whether it now counts as confirmed."""

    async def send(self, events: list[dict[str, Json]]) -> None: ...

    async def save(self, archive: Path, turn: str | None) -> None:
        """`turn` is the command whose text the saved thread has."""

    async def restore(self, archive: Path) -> None: ...
