"""Finds out whether something can be written to, however many ask and however long it takes to answer."""

import asyncio
import os
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

from stockpot.errors import Unavailable

ROOM = 128 * 1024
"""The bytes that must be free. A disk that is full for a transaction may still have a block for something smaller."""


class Probe:
    fresh_for = 0.5
    """Seconds for which a verdict is given to all who ask."""
    wait = 2.0
    """Seconds that anyone waits for a new verdict. A slow check is no failure, so the one before then stands."""
    patience = 20.0
    """Seconds after which a check that has not ended is a failure."""

    def __init__(self, subject: str, check: Callable[[], None]) -> None:
        """`check` raises `Unavailable`. It has its own thread, so that it does not queue behind real work."""
        self._subject, self._check = subject, check
        self._under_way: asyncio.Future[None] | None = None
        self._began = self._ended = float("-inf")
        self._failure: Exception | None = Unavailable(f"{subject} has not answered yet.")

    async def __call__(self) -> None:
        if self._under_way is None or (self._under_way.done() and time.monotonic() - self._ended >= self.fresh_for):
            self._under_way = self._begin()
        if not self._under_way.done():
            await asyncio.wait([self._under_way], timeout=max(0, self._began + self.wait - time.monotonic()))
        if not self._under_way.done() and (waited := time.monotonic() - self._began) >= self.patience:
            self._failure = Unavailable(f"{self._subject} has not answered for {waited:.0f} s.")
        if self._failure:
            raise self._failure.with_traceback(None)

    def _begin(self) -> asyncio.Future[None]:
        ended: Future[None] = Future()

        def run() -> None:
            try:
                self._check()
                self._failure = None
            except Exception as error:
                self._failure = error
            self._ended = time.monotonic()
            ended.set_result(None)

        self._began = time.monotonic()
        threading.Thread(target=run, name="probe", daemon=True).start()  # a hung disk must not keep the process alive
        return asyncio.wrap_future(ended)


def try_folder(folder: Path) -> None:
    """Raises `OSError` unless it has room. The file has no name, so not even a crash leaves it behind."""
    with tempfile.TemporaryFile(dir=folder) as scratch:
        scratch.write(os.urandom(ROOM))  # random, for a filesystem that compresses
        scratch.flush()
        os.fsync(scratch.fileno())
