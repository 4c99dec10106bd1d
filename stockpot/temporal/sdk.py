"""Changes to Temporal's SDK for which it has no setting. It is pinned, and a test shows each to work."""

from functools import partial

from temporalio.bridge.proto.workflow_activation import WorkflowActivation
from temporalio.worker import Worker
from temporalio.worker._workflow import _WorkflowWorker

from stockpot.temporal.conversion import skip_needless_walks
from stockpot.temporal.eager import eager_starts

_SECONDS_OF_A_DEADLOCK = 300


def adjusted(worker: Worker) -> Worker:
    workflows = worker._workflow_worker
    if workflows is None:
        return worker
    skip_needless_walks()
    _take_eager_starts(worker, workflows)
    # It takes a step of 2 s for a deadlock, but on an overloaded machine any step can take that long. Its own way out,
    # `debug_mode`, would run every step on the event loop, and so hold up the calls' heartbeats.
    workflows._deadlock_timeout_seconds = _SECONDS_OF_A_DEADLOCK
    handle = workflows._handle_activation

    # A schedule hands each run the outcome of the one before. That is of no use here, and once its key was dropped or
    # its blob pruned, the SDK would fail on it before every start.
    async def without_the_last_outcome(act: WorkflowActivation) -> None:
        for job in act.jobs:
            if job.HasField("initialize_workflow"):
                job.initialize_workflow.ClearField("last_completion_result")
                job.initialize_workflow.ClearField("continued_failure")
        await handle(act)

    workflows._handle_activation = without_the_last_outcome  # type: ignore[method-assign]
    return worker


def _take_eager_starts(worker: Worker, workflows: _WorkflowWorker) -> None:
    """From when it begins to poll until it begins to stop, for whatever reason."""
    starts, bridge, poll = eager_starts(worker.client), worker._bridge_worker, workflows.run

    async def run() -> None:
        if not worker._shutdown_event.is_set():
            starts.allow()
        await poll()

    workflows.run = run  # type: ignore[method-assign]
    bridge.initiate_shutdown = partial(starts.end, bridge.initiate_shutdown)  # type: ignore[method-assign]
