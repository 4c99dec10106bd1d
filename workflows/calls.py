"""The engine's calls, as activities."""

import asyncio
from dataclasses import replace
from datetime import timedelta
from functools import partial

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError, ApplicationError
from temporalio.exceptions import TimeoutError as TemporalTimeout

from stockpot.engine.messages import CallFinished, Outcome
from stockpot.engine.state import Failure
from stockpot.engine.step import Call
from stockpot.values import dumps, read_as, size_of
from stockpot.wire import protocol
from workflows.bookkeeping import end_task
from workflows.history_budget import HistoryBudget
from workflows.inbox import Inbox

# A component's own errors are retried by the engine, which records each attempt. Temporal repeats an attempt only
# when its worker was lost, and not without end, since the component may be what brings workers down.
_LOST_WORKERS = RetryPolicy(maximum_attempts=6, maximum_interval=timedelta(seconds=2))
_HEARTBEAT_TIMEOUT = timedelta(seconds=12)
_SLACK = timedelta(seconds=30)  # the activity enforces the node's timeout itself
_STEPS_HELD = 5
_Cancellation = workflow.ActivityCancellationType


class Calls:
    def __init__(self, inbox: Inbox, budget: HistoryBudget) -> None:
        self._inbox, self._budget = inbox, budget
        self._in_flight: dict[str, workflow.ActivityHandle[Outcome]] = {}
        self._stopped: set[asyncio.Future[Outcome]] = set()
        self._queued: dict[str, Call] = {}
        """Local calls that wait for room for their results."""
        self._task = self._steps_held = self._local_calls = 0

    @property
    def in_flight(self) -> set[str]:
        return {*self._in_flight, *self._queued}

    @property
    def can_start_queued(self) -> bool:
        return bool(self._queued) and self._local_calls < max(self._budget.room_for_local_calls, 1)

    async def start(self, call: Call) -> None:
        if call.local:
            self._queued[call.id] = call
            await self.start_queued()
        else:
            await self._budget.make_room(size_of(call))
            self._start(call)

    async def start_queued(self) -> None:
        while self.can_start_queued:
            await self._budget.make_room(0)  # its argument stays out of history
            self._local_calls += 1
            self._start(self._queued.pop(next(iter(self._queued))))

    def _start(self, call: Call) -> None:
        self._task = workflow.info().get_current_history_length()
        # A local call whose result went with a lost task is asked for again by the replay.
        call = replace(call, execution="" if workflow.unsafe.is_replaying() else workflow.info().run_id)
        timeout = timedelta(seconds=call.timeout) + _SLACK
        name, summary = protocol.POLL if call.poll else call.component, call.path[-150:]
        if call.local:
            handle = workflow.start_local_activity(
                name,
                call,
                result_type=Outcome,
                summary=summary,
                start_to_close_timeout=timeout,
                retry_policy=_LOST_WORKERS,
            )
        else:
            handle = workflow.start_activity(
                name,
                call,
                result_type=Outcome,
                summary=summary,
                task_queue=call.queue,
                start_to_close_timeout=timeout,
                heartbeat_timeout=_HEARTBEAT_TIMEOUT,
                cancellation_type=_Cancellation.WAIT_CANCELLATION_COMPLETED if call.batch else _Cancellation.TRY_CANCEL,
                retry_policy=_LOST_WORKERS,
            )
        self._in_flight[call.id] = handle
        handle.add_done_callback(partial(self._finished, call.path, call.id, call.component, call.local))

    def cancel(self, id: str) -> None:
        self.stop(id)
        self._in_flight.pop(id, None)
        self._queued.pop(id, None)

    def stop(self, id: str) -> None:
        """A batch takes the cancellation as a request to wind down, and its outcome is still awaited."""
        if (handle := self._in_flight.get(id)) and handle not in self._stopped:
            self._stopped.add(handle)
            handle.cancel()

    async def let_out(self, *, has_more_work: bool) -> None:
        """Activities leave only when the workflow task ends, which a long stretch of pure work would put off."""
        is_holding = has_more_work and self._task == workflow.info().get_current_history_length()
        self._steps_held = self._steps_held + 1 if is_holding else 0
        if self._steps_held > _STEPS_HELD:
            await end_task("letting calls out")

    def _finished(self, path: str, id: str, component: str, is_local: bool, handle: asyncio.Future[Outcome]) -> None:
        self._stopped.discard(handle)
        error = asyncio.CancelledError() if handle.cancelled() else handle.exception()
        outcome = _outcome_of(error, component) if error else handle.result()
        if is_local:
            self._local_calls -= 1
            self._budget.count(size_of(outcome))
        if self._in_flight.pop(id, None):
            self._inbox.results.append(CallFinished(path, id, outcome))


def _outcome_of(error: BaseException, component: str) -> Outcome:
    cause = error.cause if isinstance(error, ActivityError) else error
    if isinstance(cause, ApplicationError) and cause.non_retryable and cause.details:
        outcome: Outcome = read_as(Outcome, dumps(cause.details[0]))
        return outcome
    if isinstance(cause, ApplicationError) and cause.type == "NotFoundError":
        message = f"No worker on this node's queue has the component `{component}`. Start one with `--components`."
        return Outcome(failure=Failure("unknown_component", message))
    if isinstance(cause, TemporalTimeout):
        message = f"Each worker that took `{component}` went silent. It may crash them, or block their event loop."
        return Outcome(failure=Failure("worker_lost", message))
    return Outcome(failure=Failure("worker_error", f"The worker could not run `{component}`: {cause}"), retry=True)
