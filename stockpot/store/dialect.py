"""What differs between the databases."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import Connection, Engine

T = TypeVar("T")

RUN_MOVED = "run moved"
"""The key in a connection's `info` by which a transaction says that streams should look again."""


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
    async def listen(self, listener: Callable[[], None]) -> None:
        """Tell of other processes' commits, if the database can, until cancelled."""
