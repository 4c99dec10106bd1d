"""Lets a worker take a task only while it keeps up with those that it has.

A task that waits in Temporal's queue comes to no harm. In an overloaded worker it times out, and is repeated.
"""

import asyncio
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from temporalio.worker import (
    CustomSlotSupplier,
    SlotMarkUsedContext,
    SlotPermit,
    SlotReleaseContext,
    SlotReserveContext,
)

from stockpot.engine.behaviours.batches import BATCH

_LONGEST_TURN = 0.1
"""In seconds, for the event loop to do all that is ready."""

_MOST_AHEAD = 16
"""Tasks asked for and not yet begun. The SDK fetches one for every free slot, and its timeouts run while it waits."""

_SLOTS_FOR_EACH_AHEAD = 12
"""A batch takes one slot but brings many calls. Temporal serves requests in turn, so a small worker that has several of
them waiting gets several batches in a row, while other workers stand idle."""

_SECONDS_TO_WEIGH_IN = 0.1
"""For a batch to begin and say how many calls it brings. A request for a task cannot be taken back."""


class PacedSlots(CustomSlotSupplier):
    """The SDK calls all but `reserve_slot` from threads of its own."""

    def __init__(self, count: int) -> None:
        self._count, self._taken, self._ahead = count, set[SlotPermit](), set[SlotPermit]()
        self._most_ahead, self._lent = _MOST_AHEAD, 0
        self._lock, self._changed, self._loop = threading.Lock(), asyncio.Event(), asyncio.get_running_loop()

    async def reserve_slot(self, ctx: SlotReserveContext) -> SlotPermit:
        while True:
            await _until_a_quick_turn()
            self._changed.clear()
            if permit := self.try_reserve_slot(ctx):
                return permit
            await self._changed.wait()

    def try_reserve_slot(self, ctx: SlotReserveContext) -> SlotPermit | None:
        with self._lock:
            if ctx.slot_type == "activity":
                self._most_ahead = min(max(self._count // _SLOTS_FOR_EACH_AHEAD, 1), _MOST_AHEAD)
            if not self._has_room():
                return None
            permit = SlotPermit()
            self._taken.add(permit)
            self._ahead.add(permit)
            return permit

    def mark_slot_used(self, ctx: SlotMarkUsedContext) -> None:
        if getattr(ctx.slot_info, "activity_type", None) == BATCH:
            later = (_SECONDS_TO_WEIGH_IN, self._remove, ctx.permit, self._ahead)
            self._loop.call_soon_threadsafe(self._loop.call_later, *later)
        else:
            self._remove(ctx.permit, self._ahead)

    @contextmanager
    def lending(self, count: int) -> Iterator[None]:
        """Counts a batch's further calls as taken slots, so that the next batch goes to a worker with room."""
        self._lent += count
        if count < 0:
            self._changed.set()
        try:
            yield
        finally:
            self._lent -= count
            self._changed.set()

    async def rest(self, seconds: float) -> None:
        """Sleep in an activity, and let another have its slot meanwhile."""
        with self.lending(-1):
            await asyncio.sleep(seconds)

    def release_slot(self, ctx: SlotReleaseContext) -> None:
        self._remove(ctx.permit, self._ahead, self._taken)

    def _has_room(self) -> bool:
        return len(self._taken) + self._lent < self._count and len(self._ahead) < self._most_ahead

    def _remove(self, permit: SlotPermit, *groups: set[SlotPermit]) -> None:
        with self._lock:
            was_full = not self._has_room()
            for group in groups:
                group.discard(permit)
        if was_full:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._changed.set)


async def _until_a_quick_turn() -> None:
    while True:
        began = time.monotonic()
        await asyncio.sleep(0)
        if time.monotonic() - began < _LONGEST_TURN:
            return
