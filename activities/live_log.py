"""An attempt's log. It goes to the run with the outcome, and meanwhile to the store, for those who watch."""

import asyncio
import time
from collections import deque
from contextlib import suppress

from stockpot.engine.state import LogLine
from stockpot.engine.step import Call
from stockpot.errors import Unavailable
from stockpot.store import live_logs
from stockpot.store.database import Store
from stockpot.values import clip, limits

_SECONDS_BETWEEN_WRITES = 1.0


class LiveLog:
    def __init__(self, call: Call, store: Store) -> None:
        self._call, self._store, self._loop = call, store, asyncio.get_running_loop()
        self._lines: deque[LogLine] = deque(maxlen=limits.LOG_LINES)
        self._next: asyncio.TimerHandle | None = None
        self._writing: asyncio.Task[None] | None = None
        self._has_news = False
        self._is_closed = call.poll is not None

    @property
    def lines(self) -> list[LogLine]:
        return list(self._lines.copy())

    def add(self, scrubbed: str, level: str = "warning") -> None:
        """From any thread."""
        self._lines.append(LogLine(time.time(), level, clip(scrubbed, limits.LOG_LINE_CHARS)))
        if not (self._has_news or self._is_closed):
            self._has_news = True
            self._loop.call_soon_threadsafe(self._write_soon)

    def _write_soon(self) -> None:
        if not self._is_closed:
            self._next = self._loop.call_later(_SECONDS_BETWEEN_WRITES, self._begin_writing)

    def _begin_writing(self) -> None:
        self._writing = asyncio.create_task(self._write(self._writing))

    async def _write(self, earlier: asyncio.Task[None] | None) -> None:
        if earlier:
            await earlier
        self._has_news = False
        with suppress(Unavailable):
            await self._store.write(live_logs.put, self._call, self.lines)

    async def close(self, *, is_reported: bool) -> None:
        """`is_reported` says that the lines go with an outcome."""
        self._is_closed = True
        if self._next:
            self._next.cancel()
        if self._lines and not is_reported and not self._call.poll:
            await asyncio.shield(self._write(self._writing))
        elif self._writing:
            await asyncio.shield(self._writing)
            with suppress(Unavailable):
                await self._store.write(live_logs.forget, self._call)
