"""Brings the store and Temporal back in step after a crash, an outage, or a change made from Temporal's side."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import timedelta

from temporalio.client import WorkflowExecutionStatus
from temporalio.service import RPCError, RPCStatusCode

from stockpot.background import in_background
from stockpot.engine.state import Ending, Failure
from stockpot.protocol import TASK_QUEUE
from stockpot.services import Services
from stockpot.services.pruning import prune
from stockpot.store import abandoned, runs, waits
from stockpot.store.sql import AnyRow
from stockpot.values import timestamp

log = logging.getLogger(__name__)

_INDEX_LAG = 30
_RUNS_A_SWEEP = 20
_ENDINGS = {
    WorkflowExecutionStatus.TERMINATED: Ending(
        "canceled", error=Failure("terminated", "It was terminated in Temporal.")
    ),
    WorkflowExecutionStatus.CANCELED: Ending("canceled"),
    WorkflowExecutionStatus.TIMED_OUT: Ending("failed", error=Failure("timed_out", "It timed out in Temporal.")),
    WorkflowExecutionStatus.FAILED: Ending(
        "failed", error=Failure("workflow_failed", "Its workflow failed in Temporal.")
    ),
}


class Reconciler:
    """Any number may run at once: all that they do is safe to repeat."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._swept_to = ""
        self._listed_to = time.time()

    async def run(self) -> None:
        chores = ((self._hand_over, 1), (self._sweep, 2), (self._look_for_ended, 5), (self._tidy, 3_600))
        await asyncio.gather(*(_repeat(chore, seconds) for chore, seconds in chores))

    async def _tidy(self) -> None:
        services = self._services
        await services.store.write(waits.drop_unclaimed, time.time())
        if services.settings.retention is not None:
            await prune(services.store, services.blobs, time.time() - services.settings.retention)

    async def _hand_over(self) -> None:
        courier = self._services.courier
        await asyncio.gather(*map(courier.start, await self._services.store.read(runs.overdue, 50)))
        await courier.deliver()
        await courier.start_deliveries()
        await courier.sync_schedules()

    async def _sweep(self) -> None:
        """Ask Temporal about the next few live runs. A workflow that is terminated cannot report that itself."""
        batch = await self._services.store.read(runs.in_temporal, self._swept_to, _RUNS_A_SWEEP)
        self._swept_to = batch[-1].id if len(batch) == _RUNS_A_SWEEP else ""
        await self._close(batch)

    async def _look_for_ended(self) -> None:
        """Among very many live runs the sweep takes long to come round. Temporal's index is quick, but can lag."""
        since, began = timestamp(self._listed_to - _INDEX_LAG), time.time()
        query = (
            f"TaskQueue = '{TASK_QUEUE}' AND ExecutionStatus IN ('Terminated', 'TimedOut') AND CloseTime > '{since}'"
        )
        ids = [each.id async for each in self._services.temporal.list_workflows(query, limit=5_000)]
        await self._close(await self._services.store.read(runs.claimed, ids) if ids else [])
        self._listed_to = began

    async def _close(self, suspects: list[AnyRow]) -> None:
        for run in suspects:
            if ending := await self._ending_in_temporal(run):
                woken = await self._services.store.write(abandoned.close, run.id, run.attempt, ending)
                await self._services.courier.deliver(woken)

    async def _ending_in_temporal(self, run: AnyRow) -> Ending | None:
        try:
            workflow = self._services.temporal.get_workflow_handle(run.id)
            status = (await workflow.describe(rpc_timeout=timedelta(seconds=3))).status
        except RPCError as error:
            if error.status != RPCStatusCode.NOT_FOUND:
                raise
            return None  # this may be the wrong namespace, which must not end every run; `cancel` ends this one
        return _ENDINGS.get(status) if status else None


async def _repeat(chore: Callable[[], Awaitable[None]], seconds: float) -> None:
    while True:
        try:
            await chore()
        except Exception as error:
            log.warning("Could not reconcile, and will try again: %s", str(error)[:200])
        await asyncio.sleep(seconds)


@asynccontextmanager
async def reconciling(services: Services) -> AsyncIterator[None]:
    async with in_background(Reconciler(services).run()):
        yield
