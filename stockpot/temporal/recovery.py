"""Decides what becomes of a live run whose workflow cannot go on: it ends if an operator said so, or is started again.

The new execution finds the run as the store has it (`activities/opening.py`).
"""

import asyncio
import logging
from contextlib import suppress

from temporalio.client import WorkflowExecutionDescription
from temporalio.client import WorkflowExecutionStatus as Status
from temporalio.service import RPCError

from stockpot.engine.state import Ending, Failure
from stockpot.events import ENDED, RecoveryReason
from stockpot.process.services import Services
from stockpot.store import abandoned, deliveries, presence, recoveries, runs, wakeups
from stockpot.store.sql import AnyRow
from stockpot.temporal import histories
from stockpot.temporal.large_payloads import PAYLOAD_IS_GONE
from stockpot.values import clip
from stockpot.wire import protocol
from stockpot.wire.stamp import STAMP

log = logging.getLogger(__name__)

_TEMPORAL_ITSELF = "history-service"
_FAILURES_OF_A_TASK = 2
_REPORTS_AT_ONCE = 8
_ENDINGS = {
    Status.TERMINATED: Ending("canceled", error=Failure("terminated", "It was terminated in Temporal.")),
    Status.CANCELED: Ending("canceled"),
    Status.TIMED_OUT: Ending("failed", error=Failure("timed_out", "It timed out in Temporal.")),
}


class Recoverer:
    """Any number may be at work at once."""

    def __init__(self, services: Services) -> None:
        self._services, self._store, self._temporal = services, services.store, services.temporal
        self._has_warned = False

    async def examine(self, run: AnyRow) -> None:
        """Ask Temporal about a live run. A workflow that is terminated, or stuck, cannot report that itself."""
        if run.recovery and run.start_after is not None:
            return
        workflow = await histories.describe(self._temporal, run.id)
        if workflow is None:
            self._warn_of_loss(run)
        elif _is_of_an_earlier_attempt(run, workflow):
            await self._recover(run, workflow, "restore", "Temporal has only the workflow of an earlier attempt.")
        elif not run.recovery and await self._is_a_namesake(run, workflow):
            self._warn_of_loss(run)
        elif workflow.status == Status.RUNNING:
            await self._examine_task(run, workflow)
        elif ending := await self._ending_by_an_operator(workflow):
            await self._end(run, ending)
        elif workflow.status == Status.TERMINATED:
            await self._recover(run, workflow, "limit", "Temporal ended its workflow at one of its limits.")
        elif workflow.status == Status.FAILED:
            await self._recover(run, workflow, "replay", await histories.last_failure(self._temporal, workflow))
        elif workflow.status == Status.COMPLETED:
            await self._recover(run, workflow, "restore", "Its workflow has got further than the database.")

    async def task_failed(self, id: str, execution: str, why: str) -> None:
        """This worker could not run a task of the execution, and no repeat will go better."""
        self._services.telemetry.metrics.task_failures.inc()
        run = await self._store.read(runs.find, id)
        workflow = await histories.describe(self._temporal, id)
        if workflow is None or (workflow.run_id, workflow.status) != (execution, Status.RUNNING):
            return
        if await self._store.read(presence.newest, self._temporal.namespace) not in (None, STAMP):
            return  # it is a newer worker's business
        if workflow.workflow_type == protocol.DELIVERY_WORKFLOW:
            delivery_id = id.removeprefix(protocol.DELIVERY_PREFIX).partition("-")[0]
            delivery = await self._store.read(deliveries.get, None, delivery_id)
            await self._services.dispatcher.start_delivery(delivery, terminating=True)
        elif run and run.status in ENDED:
            await self._terminate(workflow)
        elif run:
            is_foreign = run.kind == "recipe" and run.execution and run.stamp != STAMP
            is_upgrade = is_foreign and not (run.recovery and run.recovery.replaces)
            await self._recover(run, workflow, "upgrade" if is_upgrade else "replay", why)

    async def start_again(self, run: AnyRow) -> None:
        """Carry out a recovery that the store has granted."""
        if not await self._store.write(recoveries.take_turn, run):
            return
        workflow = await histories.describe(self._temporal, run.id)
        is_running = workflow is not None and workflow.status == Status.RUNNING
        if workflow is None and run.recovery.reason != "restore":
            self._warn_of_loss(run)
            return
        is_its_own = workflow is not None and _has_had(run, workflow) and not await self._is_a_namesake(run, workflow)
        if workflow and is_its_own and (ending := await self._ending_by_an_operator(workflow)):
            await self._end(run, ending)
            return
        if workflow and is_running and workflow.run_id != run.recovery.replaces:
            await self._store.write(wakeups.ask, run.id)  # on reading, it finds out whether the store is at its step
            if run.attempt > 1 and not is_its_own:
                return  # this may be the attempt before, still closing, so the turn comes again
        else:
            await self._services.dispatcher.start_again(run, terminating=is_running)
            self._services.telemetry.metrics.recoveries.labels(run.recovery.reason).inc()
            log.info("Run %s was started again from its records (%s)", run.id, run.recovery.reason)
        await self._store.write(recoveries.mark_started, run)

    async def _is_a_namesake(self, run: AnyRow, workflow: WorkflowExecutionDescription) -> bool:
        """It has the run's id in a Temporal that never had the run, as when a start is repeated across a loss."""
        if run.execution in (None, workflow.raw_info.first_run_id):
            return False
        return await histories.describe(self._temporal, run.id, run.execution) is None

    async def _examine_task(self, run: AnyRow, workflow: WorkflowExecutionDescription) -> None:
        """A missing key or a blob store that is down is no reason to start again: it would not help."""
        described, trouble = workflow.raw_description, None
        if described.pending_workflow_task.attempt > _FAILURES_OF_A_TASK:
            why = await histories.last_failure(self._temporal, workflow)
            if PAYLOAD_IS_GONE in why:
                await self._recover(run, workflow, "replay", why)
                return
            is_canceled = described.workflow_extended_info.cancel_requested
            if is_canceled and not await self._store.read(abandoned.must_clean_up, run.id):
                await self._end(run, Ending("canceled"))
                await self._terminate(workflow)
                return
            trouble = f"Its workflow task keeps failing. {_first_line(why)}"
        elif described.HasField("pending_workflow_task"):
            return  # a signal makes Temporal count the attempts from 1 again
        if trouble != run.trouble:
            await self._store.write(recoveries.note_trouble, run, trouble)

    async def _ending_by_an_operator(self, workflow: WorkflowExecutionDescription) -> Ending | None:
        if workflow.status == Status.TERMINATED:
            last, *_ = await histories.last_events(self._temporal, workflow)
            if last.workflow_execution_terminated_event_attributes.identity == _TEMPORAL_ITSELF:
                return None
        return _ENDINGS.get(workflow.status) if workflow.status else None

    async def _recover(
        self, run: AnyRow, workflow: WorkflowExecutionDescription, reason: RecoveryReason, why: str
    ) -> None:
        trouble = (
            None if reason == "upgrade" else f"Its workflow cannot go on, and is started again. {_first_line(why)}"
        )
        wanted = protocol.Recovery(reason, workflow.run_id, workflow.run_id if _has_had(run, workflow) else None)
        if not (granted := await self._store.write(recoveries.grant, run, wanted, trouble)):
            return
        if granted.recoveries <= recoveries.TRIES:
            await self.start_again(granted)
            return
        message = (
            f"Its workflow was started again {recoveries.TRIES} times, and got no further. {_first_line(why)} "
            "The workers' logs have more. When that is mended, `retry` the run."
        )
        await self._end(granted, Ending("failed", error=Failure("recovery_failed", message)))
        await self._terminate(workflow)

    async def _end(self, run: AnyRow, ending: Ending) -> None:
        woken = await self._store.write(abandoned.close, run.id, run.attempt, ending)
        await self._services.dispatcher.deliver(woken)

    async def _terminate(self, workflow: WorkflowExecutionDescription) -> None:
        with suppress(RPCError):  # it has closed, or its next failure leads here again
            handle = self._temporal.get_workflow_handle(workflow.id, run_id=workflow.run_id)
            await handle.terminate(reason="Its run has ended, and its workflow task fails.")

    def _warn_of_loss(self, run: AnyRow) -> None:
        """This may be the wrong Temporal, where starting the run again would make two of it."""
        if run.execution and not self._has_warned:
            self._has_warned = True
            log.warning(
                "Temporal does not know the live run %s. If this is the right Temporal and it has lost its data, "
                "`stockpot db recover` carries every run on.",
                run.id,
            )


class TaskFailures:
    """Takes reports from the SDK's threads to the recoverer. One that is dropped comes again with its task."""

    def __init__(self, services: Services) -> None:
        self._recoverer = Recoverer(services)
        self._loop, self._reports = asyncio.get_running_loop(), asyncio.Queue[tuple[str, str, str]]()

    def report(self, id: str, execution: str, why: str) -> None:
        self._loop.call_soon_threadsafe(self._reports.put_nowait, (id, execution, why))

    async def recover(self) -> None:
        await asyncio.gather(*(self._take_reports() for _ in range(_REPORTS_AT_ONCE)))

    async def _take_reports(self) -> None:
        while True:
            id, execution, why = await self._reports.get()
            try:
                await self._recoverer.task_failed(id, execution, why)
            except Exception as error:
                log.warning("Could not recover %s, and will try again: %s", id, str(error)[:200])


def _is_of_an_earlier_attempt(run: AnyRow, workflow: WorkflowExecutionDescription) -> bool:
    """All attempts share the workflow id, and how one of them ended says nothing of the next."""
    return bool(workflow.raw_info.first_run_id == run.former_execution)


def _has_had(run: AnyRow, workflow: WorkflowExecutionDescription) -> bool:
    """Whether this attempt can have been at work in the workflow."""
    return run.execution is not None and not _is_of_an_earlier_attempt(run, workflow)


def _first_line(text: str) -> str:
    return clip(text.strip().partition("\n")[0], 400)
