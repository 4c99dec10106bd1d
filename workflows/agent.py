"""The scheduler of one agent run. The store holds the facts; this makes sure that someone looks at them in time."""

import asyncio
from contextlib import suppress
from datetime import timedelta
from typing import Any

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError

from stockpot.agents.spec import AGENT
from stockpot.wire import protocol
from stockpot.wire.protocol import Look, Outlook
from workflows.bookkeeping import keep
from workflows.closing import close_as, through_cancellation

_HISTORY_EVENTS = 1_000
_LOOKS = 300


@workflow.defn(name=AGENT, sandboxed=False)
class AgentWorkflow:
    def __init__(self) -> None:
        self._nudged = self._canceled = False
        self._starting: dict[str, asyncio.Future[Any]] = {}
        self._mirroring: asyncio.Future[Any] | None = None

    @workflow.run
    async def run(self, _spec: Any = None) -> Any:
        """The spec is here only for the Web UI to show."""
        return await through_cancellation(self._schedule(), self._cancel)

    @workflow.signal(name=protocol.NUDGE_SIGNAL)
    def nudge(self) -> None:
        self._nudged = True

    def _cancel(self) -> None:
        self._canceled = self._nudged = True

    async def _schedule(self) -> Any:
        info = workflow.info()
        looks = 0
        while True:
            self._nudged, looks = False, looks + 1
            outlook: Outlook = await keep(
                protocol.LOOK, Look(info.workflow_id, info.first_execution_run_id, self._canceled), Outlook
            )
            workflow.set_current_details(outlook.summary)
            if ending := outlook.ending:
                break
            self._act(outlook)
            is_long = looks > _LOOKS or info.get_current_history_length() > _HISTORY_EVENTS
            if is_long and not (self._nudged or self._starting):
                await self._stop_mirroring()
                if not self._canceled:  # a nudge can be dropped, as the next execution begins with a look
                    workflow.continue_as_new()
            with suppress(TimeoutError):
                await workflow.wait_condition(
                    lambda: self._nudged, timeout=outlook.seconds, timeout_summary="the next deadline"
                )
        await self._stop_mirroring()
        if outlook.mirror:
            with suppress(ActivityError):  # a sink that stays down for a day must not keep the workflow open
                await self._mirror()
        return close_as(ending)

    def _act(self, outlook: Outlook) -> None:
        if outlook.start_runner and outlook.start_runner not in self._starting:
            id = outlook.start_runner
            self._starting[id] = workflow.start_activity(
                protocol.START_RUNNER,
                id,
                summary=f"runner {id}",
                start_to_close_timeout=timedelta(hours=1),
                heartbeat_timeout=timedelta(seconds=30),
                retry_policy=RetryPolicy(maximum_attempts=3),
            )
            self._starting[id].add_done_callback(lambda _: self._started(id))
        if outlook.mirror and (self._mirroring is None or self._mirroring.done()):
            self._mirroring = self._mirror()
            self._mirroring.add_done_callback(self._look_again)

    def _started(self, id: str) -> None:
        self._look_again(self._starting.pop(id))

    def _look_again(self, activity: asyncio.Future[Any]) -> None:
        if not activity.cancelled():
            activity.exception()  # what came of it is in the store
        self._nudged = True

    def _mirror(self) -> asyncio.Future[Any]:
        return workflow.start_activity(
            protocol.MIRROR,
            workflow.info().workflow_id,
            schedule_to_close_timeout=timedelta(days=1),
            heartbeat_timeout=timedelta(seconds=30),
            retry_policy=RetryPolicy(maximum_interval=timedelta(minutes=1)),
            cancellation_type=workflow.ActivityCancellationType.WAIT_CANCELLATION_COMPLETED,
        )

    async def _stop_mirroring(self) -> None:
        """Two at once could deliver out of order."""
        if self._mirroring and not self._mirroring.done():
            self._mirroring.cancel()
            await workflow.wait([self._mirroring])
