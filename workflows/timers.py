"""The engine's timers, as Temporal's."""

import asyncio
import heapq
from collections.abc import Iterable

from temporalio import workflow

from stockpot.engine.messages import TimerFired
from stockpot.engine.state import Timer
from workflows.inbox import Inbox

_NAMED = 100


class Timers:
    """Each timer is its own, with a name, up to a number. The rest share one, or they alone would fill a history."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._named: dict[str, asyncio.Task[None]] = {}
        self._others: dict[str, Timer] = {}
        self._queue: list[tuple[float, str]] = []
        self._shared: asyncio.Task[None] | None = None

    def set(self, timer: Timer) -> None:
        self.cancel(timer.name)
        if len(self._named) < _NAMED:
            self._named[timer.name] = asyncio.create_task(self._ring(timer))
            return
        self._others[timer.name] = timer
        heapq.heappush(self._queue, (timer.due, timer.name))
        if self._queue[0] == (timer.due, timer.name):
            if self._shared:
                self._shared.cancel()
            self._shared = asyncio.create_task(self._ring_others())

    def cancel(self, name: str) -> None:
        self._others.pop(name, None)
        if task := self._named.pop(name, None):
            task.cancel()

    def replace_all(self, timers: Iterable[Timer]) -> None:
        for name in [*self._named, *self._others]:
            self.cancel(name)
        self._queue.clear()
        if self._shared:
            self._shared.cancel()
        for timer in sorted(timers, key=lambda timer: timer.due):
            self.set(timer)

    async def _ring(self, timer: Timer) -> None:
        await _sleep_until(timer.due, timer.label)
        del self._named[timer.name]
        self._inbox.add_timer(TimerFired(timer))

    async def _ring_others(self) -> None:
        while self._queue:
            due, name = self._queue[0]
            if self._is_set(due, name) and due > workflow.time():
                await workflow.wait_condition(lambda: not self._inbox.timers)  # at the pace at which they are taken
                await _sleep_until(due, f"the next of {len(self._others)} more timers")
            heapq.heappop(self._queue)
            if self._is_set(due, name):
                self._inbox.add_timer(TimerFired(self._others.pop(name)))

    def _is_set(self, due: float, name: str) -> bool:
        return name in self._others and self._others[name].due == due


async def _sleep_until(due: float, label: str) -> None:
    if (seconds := round(due - workflow.time(), 3)) > 0:
        await workflow.sleep(seconds, summary=label)
