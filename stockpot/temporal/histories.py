"""What Temporal can tell of a run's workflow that the store cannot."""

from dataclasses import dataclass, field
from datetime import timedelta

from temporalio.api.common.v1 import Payloads, WorkflowExecution
from temporalio.api.history.v1 import HistoryEvent
from temporalio.api.workflowservice.v1 import GetWorkflowExecutionHistoryReverseRequest
from temporalio.client import Client, WorkflowExecutionDescription
from temporalio.service import RPCError, RPCStatusCode

from stockpot.engine.messages import CallFinished, Outcome
from stockpot.engine.state import CALLS_IN_FLIGHT
from stockpot.engine.step import Call
from stockpot.values import Json, dumps, read_as
from stockpot.wire import protocol

_PATIENCE = timedelta(seconds=10)


async def describe(temporal: Client, id: str, execution: str | None = None) -> WorkflowExecutionDescription | None:
    """That execution or else the latest, if Temporal knows it."""
    try:
        return await temporal.get_workflow_handle(id, run_id=execution).describe(rpc_timeout=_PATIENCE)
    except RPCError as error:
        if error.status != RPCStatusCode.NOT_FOUND:
            raise
        return None


async def last_events(temporal: Client, workflow: WorkflowExecutionDescription) -> list[HistoryEvent]:
    """The newest first."""
    execution = WorkflowExecution(workflow_id=workflow.id, run_id=workflow.run_id)
    request = GetWorkflowExecutionHistoryReverseRequest(
        namespace=temporal.namespace, execution=execution, maximum_page_size=30
    )
    return list(
        (
            await temporal.workflow_service.get_workflow_execution_history_reverse(request, timeout=_PATIENCE)
        ).history.events
    )


async def last_failure(temporal: Client, workflow: WorkflowExecutionDescription) -> str:
    """Why its workflow task failed, or why it did."""
    for event in await last_events(temporal, workflow):
        for attributes in (
            event.workflow_task_failed_event_attributes,
            event.workflow_execution_failed_event_attributes,
        ):
            if attributes.HasField("failure"):
                try:
                    error: BaseException = await temporal.data_converter.decode_failure(attributes.failure)
                except Exception as undecodable:
                    error = undecodable
                while error.__cause__:
                    error = error.__cause__
                return str(error)
        if event.HasField("workflow_task_completed_event_attributes"):
            break
    return "No worker finished it in time."


@dataclass
class Leftovers:
    """What reached an execution, and may not have reached the store."""

    callbacks: list[Json] = field(default_factory=list)
    """Those that were sent to it by hand."""
    results: list[CallFinished] = field(default_factory=list)
    is_canceled: bool = False


async def leftovers(temporal: Client, id: str, execution: str) -> Leftovers:
    found, inputs, results = Leftovers(), {}, []
    try:
        async for event in temporal.get_workflow_handle(id, run_id=execution).fetch_history_events():
            signal = event.workflow_execution_signaled_event_attributes
            if signal.signal_name == protocol.RESUME_SIGNAL and len(signal.input.payloads) == 1:
                found.callbacks.append(await _decoded(temporal, signal.input, None))
            elif event.HasField("activity_task_scheduled_event_attributes"):
                inputs[event.event_id] = event.activity_task_scheduled_event_attributes.input
            elif event.HasField("activity_task_completed_event_attributes"):
                results.append(event.activity_task_completed_event_attributes)
            found.is_canceled |= event.HasField("workflow_execution_cancel_requested_event_attributes")
    except RPCError as error:
        if error.status != RPCStatusCode.NOT_FOUND:
            raise
    for each in results[-CALLS_IN_FLIGHT:]:
        call = await _decoded(temporal, inputs[each.scheduled_event_id], Call)
        if call and not call.poll and (outcome := await _decoded(temporal, each.result, Outcome)):
            if outcome.report:
                found.results += outcome.report.results
            elif not (call.batch or outcome.is_refused or outcome.left):
                found.results.append(CallFinished(call.path, call.id, outcome))
    return found


async def _decoded(temporal: Client, payloads: Payloads, shape: Json) -> Json:
    """None if it cannot be read, which may well be why the run is being recovered."""
    try:
        (value,) = await temporal.data_converter.decode(payloads.payloads)
        return read_as(shape, dumps(value))
    except Exception:
        return None
