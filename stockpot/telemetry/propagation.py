"""Carries a trace through Temporal in a header: from the start of a run to its activities and children.

Replay does not compare headers, so tracing can be turned on and off under runs in flight.
"""

from collections.abc import Mapping
from typing import Any, NoReturn

from temporalio import client, worker, workflow
from temporalio.api.common.v1 import Payload

from stockpot.telemetry.spans import TRACEPARENT, Span, Tracer, current_traceparent

Headers = Mapping[str, Payload]


def parent_in(headers: Headers) -> str | None:
    return headers[TRACEPARENT].data.decode(errors="replace") if TRACEPARENT in headers else None


class TracedStarts(client.Interceptor):
    def __init__(self, tracer: Tracer) -> None:
        self._tracer = tracer

    def intercept_client(self, next: client.OutboundInterceptor) -> client.OutboundInterceptor:
        return _Starts(next, self._tracer)


class _Starts(client.OutboundInterceptor):
    def __init__(self, next: client.OutboundInterceptor, tracer: Tracer) -> None:
        super().__init__(next)
        self._tracer = tracer

    async def start_workflow(self, input: client.StartWorkflowInput) -> client.WorkflowHandle[Any, Any]:
        span = Span("start workflow", {"stockpot.workflow_id": input.id, "stockpot.workflow_type": input.workflow})
        with self._tracer.recording(span, "producer", current_traceparent.get()):
            if parent := current_traceparent.get():
                header = Payload(metadata={"encoding": b"binary/plain"}, data=parent.encode())
                input.headers = {**input.headers, TRACEPARENT: header}
            return await super().start_workflow(input)


class PassingOn(worker.WorkflowInboundInterceptor):
    def init(self, outbound: worker.WorkflowOutboundInterceptor) -> None:
        super().init(_Outbound(outbound))


class _Outbound(worker.WorkflowOutboundInterceptor):
    def start_activity(self, input: worker.StartActivityInput) -> workflow.ActivityHandle[Any]:
        input.headers = _with_trace(input.headers)
        return super().start_activity(input)

    def start_local_activity(self, input: worker.StartLocalActivityInput) -> workflow.ActivityHandle[Any]:
        input.headers = _with_trace(input.headers)
        return super().start_local_activity(input)

    async def start_child_workflow(
        self, input: worker.StartChildWorkflowInput
    ) -> workflow.ChildWorkflowHandle[Any, Any]:
        input.headers = _with_trace(input.headers)
        return await super().start_child_workflow(input)

    def continue_as_new(self, input: worker.ContinueAsNewInput) -> NoReturn:
        input.headers = _with_trace(input.headers)
        super().continue_as_new(input)


def _with_trace(headers: Headers) -> Headers:
    own = workflow.info().headers
    return {**headers, TRACEPARENT: own[TRACEPARENT]} if TRACEPARENT in own else headers
