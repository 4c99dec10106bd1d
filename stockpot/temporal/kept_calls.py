"""Keeps the calls that may outlast the activity that began them, until their results are recorded.

Those are `local` calls, and the calls that a batch leaves behind. Another activity joins them here, instead of making
them again: the repeat of a workflow task that timed out, or one that the run sends to this process's own queue.
"""

import asyncio
import math
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NoReturn

from sqlalchemy import Connection

from stockpot.engine.messages import Left, Outcome
from stockpot.engine.step import Call, Journal
from stockpot.errors import Unavailable
from stockpot.store import calls
from stockpot.store.database import Store
from stockpot.store.sql import new_id
from stockpot.wire.protocol import TASK_QUEUE

LOCAL_SECONDS = 2.0
"""How long a call stays a local activity."""

_SECONDS_BETWEEN_LOOKS = 0.5


@dataclass
class _Kept:
    call: Call
    task: asyncio.Task[Outcome]
    since: float = field(default_factory=time.monotonic)
    is_left: bool = False
    is_joined: bool = False


class KeptCalls:
    def __init__(self, store: Store, capacity: int) -> None:
        self.queue = f"{TASK_QUEUE}.{new_id()}"
        self._store, self._capacity = store, capacity
        self._kept: dict[tuple[str, str], _Kept] = {}
        self._ends_at = math.inf
        self._has_left_one = asyncio.Event()

    def has(self, call: Call) -> bool:
        kept = self._kept.get((call.run_id, call.path))
        return kept is not None and _attempt(kept.call) == _attempt(call)

    def keep(self, call: Call, task: asyncio.Task[Outcome]) -> None:
        self._drop((call.run_id, call.path))
        self._kept[call.run_id, call.path] = _Kept(call, task)

    def leave(self, left: list[Call]) -> Left:
        """For the run to send an activity after each."""
        for call in left:
            self._kept[call.run_id, call.path].is_left = True
        self._has_left_one.set()
        return Left([call.id for call in left], self.queue)

    async def until_one_is_left(self) -> None:
        await self._has_left_one.wait()

    async def join(self, call: Call) -> Outcome:
        kept = self._kept[call.run_id, call.path]
        kept.is_joined = True
        await asyncio.wait([kept.task])
        return _outcome_of(kept)

    async def join_briefly(self, call: Call) -> Outcome:
        """One that proves slow is left, if this worker is staying and has room for it."""
        kept = self._kept[call.run_id, call.path]
        await asyncio.wait([kept.task], timeout=LOCAL_SECONDS)
        while not kept.task.done():
            if not self.is_stopping and sum(each.is_left for each in self._kept.values()) < self._capacity:
                return Outcome(left=self.leave([call]))
            if not self.seconds_left:
                kept.task.cancel()
                return Outcome(left=Left([call.id]))
            await asyncio.wait([kept.task], timeout=_SECONDS_BETWEEN_LOOKS)
        return _outcome_of(kept)

    def note_recorded(self, journal: Journal) -> None:
        for node in journal.nodes if self._kept else ():
            if node.status != "running":
                self._drop((journal.run_id, node.path))

    async def keep_tidy(self) -> NoReturn:
        """Another process may have recorded a call's end, or ended its run."""
        try:
            while True:
                await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
                old = time.monotonic() - _SECONDS_BETWEEN_LOOKS
                doubtful = [each for each in self._kept.values() if each.since < old]
                with suppress(Unavailable):
                    for each in await self._store.read(_unwanted, doubtful) if doubtful else ():
                        if self._kept.get(place := (each.call.run_id, each.call.path)) is each:
                            self._drop(place)
        finally:
            for place in list(self._kept):
                self._drop(place)

    @property
    def is_stopping(self) -> bool:
        return self._ends_at < math.inf

    @property
    def seconds_left(self) -> float:
        return max(self._ends_at - time.monotonic(), 0)

    def end_in(self, seconds: float) -> None:
        self._ends_at = time.monotonic() + seconds

    async def until_all_are_joined(self) -> None:
        """Or until the process's time is up."""
        while self.seconds_left and any(each.is_left and not each.is_joined for each in self._kept.values()):
            await asyncio.sleep(0.05)

    def _drop(self, place: tuple[str, str]) -> None:
        if kept := self._kept.pop(place, None):
            kept.task.cancel()


def _attempt(call: Call) -> tuple[str, int, float | None]:
    return call.key, call.attempt, call.began


def _unwanted(db: Connection, doubtful: list[_Kept]) -> list[_Kept]:
    return [each for each in doubtful if not calls.is_wanted(db, each.call)]


def _outcome_of(kept: _Kept) -> Outcome:
    return Outcome(left=Left([kept.call.id])) if kept.task.cancelled() else kept.task.result()
