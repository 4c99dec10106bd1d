"""Sends batches through Temporal's queue, so that every worker gets some.

Any other call goes straight back to the worker that has the run, which saves it a trip. A batch would too, and a long
loop would then keep one core busy beside idle ones.
"""

from typing import Any

from temporalio import worker, workflow

from stockpot.engine.behaviours.batches import BATCH


class Spreading(worker.Interceptor):
    def workflow_interceptor_class(
        self, input: worker.WorkflowInterceptorClassInput
    ) -> type[worker.WorkflowInboundInterceptor]:
        return _Inbound


class _Inbound(worker.WorkflowInboundInterceptor):
    def init(self, outbound: worker.WorkflowOutboundInterceptor) -> None:
        super().init(_Outbound(outbound))


class _Outbound(worker.WorkflowOutboundInterceptor):
    def start_activity(self, input: worker.StartActivityInput) -> workflow.ActivityHandle[Any]:
        input.disable_eager_execution |= input.activity == BATCH
        return super().start_activity(input)
