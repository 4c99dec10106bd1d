"""Lets requests wait for a run to move on. One query serves them all, however many they are."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager, suppress

from stockpot.errors import Unavailable
from stockpot.store import runs
from stockpot.store.database import Store

log = logging.getLogger(__name__)

Condition = Callable[[int, str], bool]
"""Of a run's last `seq` and its status."""


class Watcher:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: dict[asyncio.Future[None], tuple[str, Condition]] = {}
        self._nudged = asyncio.Event()
        self.is_closed = False

    async def until(self, run_id: str, condition: Condition, timeout: float | None = None) -> None:
        """Return when the condition holds, the time is up, or the gateway is stopping."""
        if self.is_closed:
            return
        future = asyncio.get_running_loop().create_future()
        self._waiting[future] = (run_id, condition)
        self._nudged.set()
        try:
            await asyncio.wait([future], timeout=timeout)
        finally:
            del self._waiting[future]

    def close(self) -> None:
        self.is_closed = True
        self._release(lambda _run_id, _condition: True)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._watch())
        try:
            async with self._store.listening(self._hear):
                yield
        finally:
            task.cancel()

    def _hear(self, run_ids: Collection[str] | None) -> None:
        if run_ids is None or any(run_id in run_ids for run_id, _ in self._waiting.values()):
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
        if ids := list({run_id for run_id, _ in self._waiting.values()}):
            progress = await self._store.read(runs.progress, ids)
            self._release(lambda run_id, condition: run_id in progress and condition(*progress[run_id]))

    def _release(self, is_due: Callable[[str, Condition], bool]) -> None:
        for future, (run_id, condition) in self._waiting.items():
            if not future.done() and is_due(run_id, condition):
                future.set_result(None)
