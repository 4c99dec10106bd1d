"""Keeps this process's `local` calls until their results are recorded.

When a workflow task times out, the SDK cancels its local activities and drops their results. The calls go on here, and
the task's repeat joins them instead of making them again.
"""

import asyncio
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any

from stockpot.engine.messages import Outcome
from stockpot.engine.step import Call, Journal

_SECONDS_TO_BE_JOINED = 300


@dataclass
class _Made:
    attempt: tuple[str, int, float | None]
    task: asyncio.Task[Outcome]
    expiry: asyncio.TimerHandle
    waiters: int = 0
    is_wanted: bool = True

    def stop_if_needless(self) -> None:
        if not (self.is_wanted or self.waiters):
            self.task.cancel()


class LocalCalls:
    def __init__(self) -> None:
        self._made: dict[tuple[str, str], _Made] = {}

    async def once(self, call: Call, make: Callable[[], Coroutine[Any, Any, Outcome]]) -> Outcome:
        place, attempt = (call.run_id, call.path), (call.key, call.attempt, call.began)
        made = self._made.get(place)
        if made is None or made.attempt != attempt:
            self._drop(place)
            expiry = asyncio.get_running_loop().call_later(call.timeout + _SECONDS_TO_BE_JOINED, self._drop, place)
            made = self._made[place] = _Made(attempt, asyncio.create_task(make()), expiry)
        made.waiters += 1
        try:
            return await asyncio.shield(made.task)
        finally:
            made.waiters -= 1
            made.stop_if_needless()

    def note_recorded(self, journal: Journal) -> None:
        if journal.ending:
            ended = [place for place in self._made if place[0] == journal.run_id]
        else:
            ended = [(journal.run_id, node.path) for node in journal.nodes if node.status != "running"]
        for place in ended:
            self._drop(place)

    def _drop(self, place: tuple[str, str]) -> None:
        if made := self._made.pop(place, None):
            made.expiry.cancel()
            made.is_wanted = False
            made.stop_if_needless()
