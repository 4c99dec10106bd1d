"""Lets a worker hear of workflow tasks that it cannot run. The SDK tells only Temporal, which repeats them."""

from collections.abc import Callable
from typing import Any

from temporalio import workflow
from temporalio.bridge.proto.workflow_activation import RemoveFromCache, WorkflowActivation
from temporalio.bridge.proto.workflow_completion import WorkflowActivationCompletion
from temporalio.worker import UnsandboxedWorkflowRunner, WorkflowInstance, WorkflowInstanceDetails

Listener = Callable[[str, str, str], None]
"""Is given the workflow's id, the execution's, and the reason, on a thread of the SDK's."""


class Reporting(UnsandboxedWorkflowRunner):
    def __init__(self, listener: Listener) -> None:
        super().__init__()
        self._listener = listener

    def create_instance(self, det: WorkflowInstanceDetails) -> WorkflowInstance:
        return _Watched(super().create_instance(det), self._listener)


class _Watched(WorkflowInstance):
    def __init__(self, instance: WorkflowInstance, listener: Listener) -> None:
        self._instance, self._listener = instance, listener

    def activate(self, act: WorkflowActivation) -> WorkflowActivationCompletion:
        completion, eviction = self._instance.activate(act), act.jobs[0].remove_from_cache if act.jobs else None
        if completion.HasField("failed"):
            self._listener(self.get_info().workflow_id, act.run_id, completion.failed.failure.message)
        elif eviction and eviction.reason == RemoveFromCache.EvictionReason.NONDETERMINISM:
            self._listener(self.get_info().workflow_id, act.run_id, "Its history cannot be replayed.")
        return completion

    def get_info(self) -> workflow.Info:
        return self._instance.get_info()

    def get_thread_id(self) -> int | None:
        return self._instance.get_thread_id()

    def get_serialization_context(self, command_info: Any) -> Any:
        return self._instance.get_serialization_context(command_info)

    def get_external_store_context(self, command_info: Any) -> Any:
        return self._instance.get_external_store_context(command_info)
