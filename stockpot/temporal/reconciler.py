"""Brings the store and Temporal back in step after a crash, an outage, or a change made from Temporal's side."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager

from stockpot.process.background import in_background
from stockpot.process.services import Services
from stockpot.store import keyed_events, runs, throttles, waits, wakeups, watched_ends
from stockpot.store.memory.tidying import tidy_state
from stockpot.store.pruning import prune
from stockpot.store.sql import AnyRow
from stockpot.temporal.dispatcher import PATIENCE
from stockpot.temporal.end_starts import make_runs
from stockpot.temporal.recovery import Recoverer
from stockpot.values import timestamp
from stockpot.wire.protocol import TASK_QUEUE

log = logging.getLogger(__name__)

_INDEX_LAG = 30
_RUNS_A_SWEEP = 20
_STARTS_A_SECOND = 50


class Reconciler:
    """Any number may run at once: all that they do is safe to repeat."""

    def __init__(self, services: Services) -> None:
        self._services, self._store, self._dispatcher = services, services.store, services.dispatcher
        self._recoverer = Recoverer(services)
        self._swept_to = ""
        self._listed_to = time.time()
        self._has_renewed_schedules = False

    async def run(self) -> None:
        chores = {
            self._start_watchers: 0.5,
            self._hand_over: 1,
            self._set_schedules: 1,
            self._sweep: 2,
            self._look_for_ended: 5,
            self._tidy: 3_600,
        }
        await asyncio.gather(*(self._repeat(chore, seconds) for chore, seconds in chores.items()))

    async def _repeat(self, chore: Callable[[], Awaitable[None]], seconds: float) -> None:
        while True:
            try:
                if await self._services.namespace.has_the_runs():
                    await chore()
            except Exception as error:
                _warn(error)
            await asyncio.sleep(seconds)

    async def _tidy(self) -> None:
        services = self._services
        await self._store.write(waits.drop_unclaimed, time.time())
        await self._store.write(throttles.drop_old, time.time())
        while await self._store.write(keyed_events.drop_old, time.time()):
            pass
        await tidy_state(self._store)
        if services.settings.retention is not None:
            await prune(self._store, services.blobs, time.time() - services.settings.retention)

    async def _hand_over(self) -> None:
        await _for_each(await self._store.read(runs.overdue, _STARTS_A_SECOND), self._start)
        woken = await self._dispatcher.deliver_overdue()
        await self._dispatcher.start_deliveries()
        # A run that does not read its inbox is the likeliest to have lost its workflow.
        await self._examine([each.run_id for each in woken if each.since < time.time() - 2 * wakeups.PATIENCE])

    async def _start(self, run: AnyRow) -> None:
        await (self._recoverer.start_again(run) if run.recovery else self._dispatcher.start(run))

    async def _start_watchers(self) -> None:
        while due := await self._store.read(watched_ends.due):
            await _for_each(await make_runs(self._store, self._services.library, due), self._dispatcher.start)

    async def _set_schedules(self) -> None:
        """Only once, or processes with different payload keys would write over each other for ever."""
        if not self._has_renewed_schedules:
            await self._dispatcher.renew_schedules()
            self._has_renewed_schedules = True
        # Whoever changed them is at it too, and a second writer could undo a pause that an operator makes next.
        await self._dispatcher.sync_schedules(after=PATIENCE)

    async def _sweep(self) -> None:
        batch = await self._store.read(runs.in_temporal, self._swept_to, _RUNS_A_SWEEP)
        self._swept_to = batch[-1].id if len(batch) == _RUNS_A_SWEEP else ""
        await _for_each(batch, self._recoverer.examine)

    async def _look_for_ended(self) -> None:
        """Among very many live runs the sweep takes long to come round. Temporal's index is quick, but can lag."""
        since, began = timestamp(self._listed_to - _INDEX_LAG), time.time()
        ended = f"ExecutionStatus IN ('Terminated', 'TimedOut', 'Failed') AND CloseTime > '{since}'"
        found = self._services.temporal.list_workflows(f"TaskQueue = '{TASK_QUEUE}' AND {ended}", limit=5_000)
        await self._examine([each.id async for each in found])
        self._listed_to = began

    async def _examine(self, ids: list[str]) -> None:
        for start in range(0, len(ids), 200):
            await _for_each(await self._store.read(runs.claimed, ids[start : start + 200]), self._recoverer.examine)


async def _for_each(rows: Iterable[AnyRow], work: Callable[[AnyRow], Awaitable[None]]) -> None:
    """One that fails keeps no other waiting."""
    outcomes = await asyncio.gather(*map(work, rows), return_exceptions=True)
    if error := next(filter(None, outcomes), None):
        _warn(error)


def _warn(error: BaseException) -> None:
    log.warning("Could not reconcile, and will try again: %s", str(error)[:200])


@asynccontextmanager
async def reconciling(services: Services) -> AsyncIterator[None]:
    async with in_background(Reconciler(services).run()):
        yield
