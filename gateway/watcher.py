"""Lets requests wait for a run to move on. One query serves them all, however many they are."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from stockpot.errors import Unavailable
from stockpot.events import ENDED
from stockpot.store import runs
from stockpot.store.database import Store
from stockpot.store.dialect import status_topic
from stockpot.store.sql import AnyRow

log = logging.getLogger(__name__)

_FEW = 64

Condition = Callable[[int, str], bool]
"""Of a run's last `seq` and its status."""


class _Wish(NamedTuple):
    run_id: str
    is_met: Callable[[AnyRow], bool]
    topic: str


class Watcher:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: dict[asyncio.Future[None], _Wish] = {}
        self._nudged = asyncio.Event()
        self.is_closed = False

    async def until(self, run_id: str, condition: Condition, timeout: float | None = None) -> None:
        """Return when the condition holds, the time is up, or the gateway is stopping."""
        await self._wait(_Wish(run_id, lambda run: condition(run.last_seq, run.status), run_id), timeout)

    async def until_at_rest(self, run_id: str, timeout: float) -> None:
        """The same, for the run to end or pause."""
        wish = _Wish(run_id, lambda run: run.status not in ("pending", "running"), status_topic(run_id))
        await self._wait(wish, timeout)

    async def until_answered(self, run_id: str, timeout: float) -> None:
        """The same, for the run to end or reach a `respond` node."""
        wish = _Wish(run_id, lambda run: run.has_replied or run.status in ENDED, status_topic(run_id))
        await self._wait(wish, timeout)

    async def _wait(self, wish: _Wish, timeout: float | None) -> None:
        if self.is_closed:
            return
        future = asyncio.get_running_loop().create_future()
        self._waiting[future] = wish
        self._nudged.set()
        try:
            await asyncio.wait([future], timeout=timeout)
        finally:
            del self._waiting[future]

    def close(self) -> None:
        self.is_closed = True
        self._release(lambda _wish: True)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._watch())
        try:
            async with self._store.listening(self._hear):
                yield
        finally:
            task.cancel()

    def _hear(self, topics: Collection[str] | None) -> None:
        if topics is None or any(wish.topic in topics for wish in self._waiting.values()):
            self._nudged.set()

    async def _watch(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._store.dialect.poll_interval if self._waiting else None):
                    await self._nudged.wait()
            self._nudged.clear()
            try:
                await self._look()
            except Unavailable as error:
                log.warning("Streams are stalled: %s", error.message)
                await asyncio.sleep(1)

    async def _look(self) -> None:
        if ids := list({wish.run_id for wish in self._waiting.values()}):
            progress = await (self._store.peek if len(ids) <= _FEW else self._store.read)(runs.progress, ids)
            self._release(lambda wish: wish.run_id in progress and wish.is_met(progress[wish.run_id]))

    def _release(self, is_due: Callable[[_Wish], bool]) -> None:
        for future, wish in self._waiting.items():
            if not future.done() and is_due(wish):
                future.set_result(None)
