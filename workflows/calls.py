"""The engine's calls, as activities.

A call can outlast the activity that began it: a `local` one that proves slow, or one that a batch leaves behind. It
then gets an activity on its worker's own queue, which joins it there. If that worker is gone, another repeats it.
"""

import asyncio
from dataclasses import replace
from datetime import timedelta
from functools import partial

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError, ApplicationError
from temporalio.exceptions import TimeoutError as TemporalTimeout

from stockpot.engine.messages import CallFinished, Left, Outcome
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
_ONCE = RetryPolicy(maximum_attempts=1)
_HEARTBEAT_TIMEOUT = timedelta(seconds=12)
_SLACK = timedelta(seconds=30)  # the activity enforces the node's timeout itself
_STEPS_HELD = 5
_SECONDS_HELD = 1.0
_MOST_PENDING = 1_500  # Temporal allows 2,000, and batches can hand back more than the engine would start


class Calls:
    def __init__(self, inbox: Inbox, budget: HistoryBudget) -> None:
        self._inbox, self._budget = inbox, budget
        self._in_flight: dict[str, workflow.ActivityHandle[Outcome]] = {}
        self._queued: dict[str, Call] = {}
        self._queued_local: dict[str, Call] = {}
        """They wait for room for their results."""
        self._hosts: dict[str, str] = {}
        """For each call that was left running on a worker, that worker's own queue."""
        self._task = self._steps_held = self._local_calls = 0
        self._held_since = (0, 0.0)

    @property
    def in_flight(self) -> set[str]:
        return {*self._in_flight, *self._queued, *self._queued_local}

    @property
    def can_start_queued(self) -> bool:
        return self._next_queue is not None

    @property
    def _next_queue(self) -> dict[str, Call] | None:
        if self._queued and len(self._in_flight) < _MOST_PENDING:
            return self._queued
        has_room = self._queued_local and self._local_calls < max(self._budget.room_for_local_calls, 1)
        return self._queued_local if has_room else None

    def note(self, left: Left | None) -> None:
        if left and left.queue:
            self._hosts |= dict.fromkeys(left.ids, left.queue)

    def add(self, call: Call, *, has_timers: bool) -> None:
        if host := self._hosts.get(call.id):
            call = replace(call, local=False, queue=host)
        elif call.local and (has_timers or len(self._in_flight) > self._local_calls) and self._is_task_old():
            call = replace(call, local=False)
        (self._queued_local if call.local else self._queued)[call.id] = call

    def _is_task_old(self) -> bool:
        """Local calls keep a workflow task open, and with it the run's timers and other calls waiting."""
        if self._held_since[0] != (task := workflow.info().get_current_history_length()):
            self._held_since = (task, workflow.time())
        return workflow.time() - self._held_since[1] > _SECONDS_HELD

    async def start_queued(self) -> None:
        while (queue := self._next_queue) is not None:
            call = queue.pop(next(iter(queue)))
            await self._budget.make_room(0 if call.local else size_of(call))  # a local one's stays out of history
            self._start(call)

    def _start(self, call: Call) -> None:
        self._task = workflow.info().get_current_history_length()
        # A local call whose result went with a lost task is asked for again by the replay.
        call = replace(call, execution="" if workflow.unsafe.is_replaying() else workflow.info().run_id)
        timeout = timedelta(seconds=call.timeout) + _SLACK
        name, summary = protocol.POLL if call.poll else call.component, call.path[-150:]
        is_hosted = self._hosts.pop(call.id, None) is not None
        if call.local:
            self._local_calls += 1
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
                schedule_to_start_timeout=_HEARTBEAT_TIMEOUT if is_hosted else None,
                start_to_close_timeout=timeout,
                heartbeat_timeout=_HEARTBEAT_TIMEOUT,
                retry_policy=_ONCE if is_hosted else _LOST_WORKERS,
            )
        self._in_flight[call.id] = handle
        handle.add_done_callback(partial(self._finished, call, is_hosted))

    def cancel(self, id: str) -> None:
        if handle := self._in_flight.pop(id, None):
            handle.cancel()
        for each in (self._queued, self._queued_local, self._hosts):
            each.pop(id, None)

    async def let_out(self, *, has_more_work: bool) -> None:
        """Activities leave only when the workflow task ends, which a long stretch of pure work would put off."""
        is_holding = has_more_work and self._task == workflow.info().get_current_history_length()
        self._steps_held = self._steps_held + 1 if is_holding else 0
        if self._steps_held > _STEPS_HELD:
            await end_task("letting calls out")

    def _finished(self, call: Call, is_hosted: bool, handle: asyncio.Future[Outcome]) -> None:
        error = asyncio.CancelledError() if handle.cancelled() else handle.exception()
        outcome = _outcome_of(error, call.component) if error else handle.result()
        if call.local:
            self._local_calls -= 1
            self._budget.count(size_of(outcome))
        if self._in_flight.get(call.id) is not handle:
            return
        del self._in_flight[call.id]
        self.note(left := outcome.left)
        has_lost_its_host = is_hosted and error and not _given_outcome(error)
        if has_lost_its_host or (left and call.id in left.ids):
            self.add(replace(call, local=False, queue=None, is_repeat=True), has_timers=False)
        else:
            self._inbox.has_mail |= outcome.has_mail
            self._inbox.results.append(CallFinished(call.path, call.id, outcome))


def _given_outcome(error: BaseException) -> Outcome | None:
    cause = error.cause if isinstance(error, ActivityError) else error
    if isinstance(cause, ApplicationError) and cause.non_retryable and cause.details:
        outcome: Outcome = read_as(Outcome, dumps(cause.details[0]))
        return outcome
    return None


def _outcome_of(error: BaseException, component: str) -> Outcome:
    if outcome := _given_outcome(error):
        return outcome
    cause = error.cause if isinstance(error, ActivityError) else error
    if isinstance(cause, ApplicationError) and cause.type == "NotFoundError":
        message = f"No worker on this node's queue has the component `{component}`. Start one with `--components`."
        return Outcome(failure=Failure("unknown_component", message))
    if isinstance(cause, TemporalTimeout):
        message = f"Each worker that took `{component}` went silent. It may crash them, or block their event loop."
        return Outcome(failure=Failure("worker_lost", message))
    return Outcome(failure=Failure("worker_error", f"The worker could not run `{component}`: {cause}"), retry=True)
