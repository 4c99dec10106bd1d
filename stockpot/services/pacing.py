"""Lets a worker take a task only while it keeps up with those that it has.

A task that waits in Temporal's queue comes to no harm. In an overloaded worker it times out, and is repeated.
"""

import asyncio
import threading
import time
from contextlib import suppress

from temporalio.worker import (
    CustomSlotSupplier,
    SlotMarkUsedContext,
    SlotPermit,
    SlotReleaseContext,
    SlotReserveContext,
)

_LONGEST_TURN = 0.1
"""In seconds, for the event loop to do all that is ready."""


class PacedSlots(CustomSlotSupplier):
    """The SDK calls all but `reserve_slot` from threads of its own."""

    def __init__(self, count: int) -> None:
        self._free, self._freed, self._loop = threading.Semaphore(count), asyncio.Event(), asyncio.get_running_loop()

    async def reserve_slot(self, ctx: SlotReserveContext) -> SlotPermit:
        while True:
            await _until_a_quick_turn()
            self._freed.clear()
            if permit := self.try_reserve_slot(ctx):
                return permit
            await self._freed.wait()

    def try_reserve_slot(self, ctx: SlotReserveContext) -> SlotPermit | None:
        return SlotPermit() if self._free.acquire(blocking=False) else None

    def mark_slot_used(self, ctx: SlotMarkUsedContext) -> None:
        pass

    def release_slot(self, ctx: SlotReleaseContext) -> None:
        self._free.release()
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._freed.set)


async def _until_a_quick_turn() -> None:
    while True:
        began = time.monotonic()
        await asyncio.sleep(0)
        if time.monotonic() - began < _LONGEST_TURN:
            return
