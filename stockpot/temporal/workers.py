"""Keeps the SDK's worker running, for as long as its version of the code is the newest."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import NoReturn

from temporalio.worker import Worker

from stockpot.errors import Unavailable
from stockpot.store import presence
from stockpot.store.database import Store
from stockpot.wire.stamp import STAMP

log = logging.getLogger("worker")

_SECONDS_BETWEEN_LOOKS = 2


class Seniority:
    """A run crosses over to whichever version takes its next task. So, during a deploy, the older ones stand aside."""

    def __init__(self, store: Store, namespace: str) -> None:
        self._store, self._namespace = store, namespace
        self._is_newest = True

    async def arrive(self) -> None:
        await self._store.write(presence.arrive, self._namespace, STAMP)

    async def is_newest(self) -> bool:
        was_newest = self._is_newest
        with suppress(Unavailable):
            self._is_newest = await self._store.write(presence.stay, self._namespace, STAMP) == STAMP
        if self._is_newest != was_newest:
            log.info("Taking work again" if self._is_newest else "A newer worker is up: taking no more work")
        return self._is_newest


async def always() -> bool:
    return True


async def keep_running(make: Callable[[], Worker], is_wanted: Callable[[], Awaitable[bool]]) -> NoReturn:
    """A worker gives up if its namespace vanishes for a while, as it does when Temporal loses its data."""
    finishing: list[asyncio.Task[None]] = []
    try:
        while True:
            try:
                if await is_wanted():
                    await _run(make(), is_wanted, finishing)
            except Exception:
                log.exception("The worker stopped, and will start again")
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
    finally:
        await asyncio.gather(*finishing)


async def _run(worker: Worker, is_wanted: Callable[[], Awaitable[bool]], finishing: list[asyncio.Task[None]]) -> None:
    """It may be wanted again before its calls have ended, so that is left to a task in `finishing`."""
    running = asyncio.create_task(worker.run())
    try:
        while not running.done() and await is_wanted():
            await asyncio.wait([running], timeout=_SECONDS_BETWEEN_LOOKS)
    finally:
        finishing.append(asyncio.create_task(_finish(worker, running)))
    if running.done():
        running.result()


async def _finish(worker: Worker, running: asyncio.Task[None]) -> None:
    stopping = asyncio.create_task(worker.shutdown())  # which never returns if the worker did not get going
    await asyncio.wait([running])
    stopping.cancel()
