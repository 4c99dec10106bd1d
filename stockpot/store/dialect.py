"""What differs between the databases."""

import select
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import TypeVar

from sqlalchemy import Connection, Engine

T = TypeVar("T")

Listener = Callable[[Collection[str] | None], None]
"""Is told which runs have moved on, with their `status_topic` if that applies, or with None that any may have."""

RUN_MOVED = "runs moved"
"""The key in a connection's `info` under which a transaction collects the runs whose streams should look again."""

EMPTY_WRITE = "DELETE FROM garbage WHERE 1 = 0"


def status_topic(run_id: str) -> str:
    """Announced beside a run's id when it replies or its status may have changed, for those who ignore other events."""
    return f"{run_id}:status"


def notice_of(run_ids: Collection[str]) -> str:
    """Short enough for one atomic write to a pipe, or one NOTIFY."""
    notice = " ".join(run_ids)
    is_plain = notice.count(" ") < len(run_ids) and notice.isprintable()
    return notice if is_plain and len(notice.encode()) < select.PIPE_BUF else ""


def runs_in(notice: str) -> list[str] | None:
    return notice.split(" ") if notice else None


class Dialect(ABC):
    engine: Engine
    readers: int
    writers: int
    is_shared: bool
    poll_interval: float
    """How often to look for commits that `listen` did not tell of."""

    @abstractmethod
    def read(self, work: Callable[[Connection], T]) -> T: ...

    @abstractmethod
    def write(self, work: Callable[[Connection], T]) -> T: ...

    @abstractmethod
    def migrate(self, work: Callable[[Connection], T]) -> T: ...

    @abstractmethod
    def try_writing(self) -> None:
        """Raises what a write that needs room would. It changes nothing, and does not wait for other writers."""

    @abstractmethod
    async def listen(self, listener: Listener) -> None:
        """Tell of every process's commits, until cancelled."""

    def close(self) -> None:
        self.engine.dispose()
