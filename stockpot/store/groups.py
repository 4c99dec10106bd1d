"""Lets the writes that are waiting for SQLite's one writer share a transaction, and so one wait for the disk."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from stockpot.store.dialect import Dialect, T
from stockpot.store.prepared import driver_of

_SECONDS_OPEN = 0.02
"""How long a group takes in more writes. Its first one waits meanwhile, and so do other processes."""


@dataclass
class _Write:
    work: Callable[[Connection], Any]
    answer: asyncio.Future[Any]
    result: Any = None
    error: BaseException | None = None

    def tell(self) -> None:
        if self.answer.cancelled():
            return
        if self.error is None:
            self.answer.set_result(self.result)
        elif isinstance(self.error, StopIteration):  # a future cannot carry this one, and would never finish
            self.answer.set_exception(RuntimeError("the write raised StopIteration"))
        else:
            self.answer.set_exception(self.error)


class Groups:
    """Writes are made in the order they came. None waits for company, and none is answered before the commit."""

    def __init__(self, dialect: Dialect, thread: Executor) -> None:
        self._dialect, self._thread = dialect, thread
        self._waiting: deque[_Write] = deque()

    def write(self, work: Callable[[Connection], T]) -> asyncio.Future[T]:
        self._waiting.append(write := _Write(work, asyncio.get_running_loop().create_future()))
        self._thread.submit(self._take_turn)
        return write.answer

    def _next(self) -> _Write | None:
        while self._waiting:
            if not (write := self._waiting.popleft()).answer.cancelled():
                return write
        return None

    def _take_turn(self) -> None:
        if (first := self._next()) is None:
            return
        group = [first]
        try:
            self._dialect.write(lambda db: self._fill(db, group))
        except BaseException as error:
            if len(group) == 1:
                first.error = error
            else:  # one of them may be too large for the disk, and the others not
                for write in group:
                    self._alone(write)
        for write in group:
            with suppress(RuntimeError):  # its loop has closed
                write.answer.get_loop().call_soon_threadsafe(write.tell)

    def _fill(self, db: Connection, group: list[_Write]) -> None:
        closes, driver = time.monotonic() + _SECONDS_OPEN, driver_of(db)
        group[0].result = group[0].work(db)
        while time.monotonic() < closes and (write := self._next()):
            group.append(write)
            driver.execute("SAVEPOINT write")
            try:
                write.result = write.work(db)
            except Exception as error:
                write.error = error
                driver.execute("ROLLBACK TO write")  # which fails if SQLite has given up the whole transaction
            driver.execute("RELEASE write")

    def _alone(self, write: _Write) -> None:
        try:
            write.result, write.error = self._dialect.write(write.work), None
        except BaseException as error:
            write.error = error
