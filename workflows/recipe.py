"""The one workflow behind every recipe. Its type is the recipe's name, and its id is the run's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from temporalio import workflow
from temporalio.common import RawValue
from temporalio.exceptions import ActivityError, ApplicationError, FailureError

from stockpot import protocol
from stockpot.engine.happenings import CallbackArrived, ChildChanged, CommandArrived
from stockpot.protocol import Handover, OpenRun
from stockpot.values import Json
from workflows.bookkeeping import keep
from workflows.closing import close_as, through_cancellation
from workflows.driver import Driver
from workflows.inbox import Inbox
from workflows.status import status_report


# The sandbox would import the project again for every run. import-linter keeps I/O out of this code instead.
@workflow.defn(dynamic=True, sandboxed=False)
class RecipeWorkflow:
    def __init__(self) -> None:
        self._inbox = Inbox()
        self._is_admitted = False
        self._driver: Driver | None = None

    @workflow.run
    async def run(self, args: Sequence[RawValue]) -> Any:
        cancel = CommandArrived("temporal-cancel", "cancel")
        return await through_cancellation(self._drive(args), lambda: self._inbox.add(cancel))

    async def _drive(self, args: Sequence[RawValue]) -> Json:
        handover = await self._take_over(args)
        if handover.is_queued:
            handover = await self._queue(handover)
        self._driver = Driver(handover, self._inbox)
        try:
            ending = await self._driver.run()
        except FailureError:
            raise
        except Exception as error:
            # Left alone, this would be retried for ever. This way the reconciler closes the run.
            raise ApplicationError(f"Stockpot failed: {error!r}", type="internal_error", non_retryable=True) from error
        return close_as(ending)

    async def _queue(self, handover: Handover) -> Handover:
        """The commands that come meanwhile are obeyed before the first node starts."""
        workflow.set_current_details("Queued behind other runs, by the recipe's `concurrency`")
        commands = list(handover.commands)
        while not (self._is_admitted or any(command.type == "cancel" for command in commands)):
            await workflow.wait_condition(lambda: self._is_admitted or self._inbox.has_happenings)
            while taken := self._inbox.take():
                commands += [each for each in taken if isinstance(each, CommandArrived)]
        return replace(handover, commands=commands)

    async def _take_over(self, args: Sequence[RawValue]) -> Handover:
        info, converter = workflow.info(), workflow.payload_converter()
        if info.continued_run_id and len(args) == 2:
            return converter.from_payload(args[1].payload, Handover)
        try:
            input = converter.from_payload(args[0].payload) if args else None
            tenant = str(workflow.memo_value(protocol.TENANT_MEMO, "default"))
        except Exception as error:
            raise ApplicationError(
                f"The input is not JSON: {error}", type="invalid_input", non_retryable=True
            ) from None
        request = OpenRun(info.workflow_id, info.workflow_type, tenant, info.first_execution_run_id, input)
        try:
            return await keep(protocol.OPEN_RUN, request, Handover)
        except ActivityError as refusal:
            raise refusal.cause or refusal from None

    @workflow.signal(name=protocol.RESUME_SIGNAL)
    def resume(self, body: Any, key: str | None = None) -> None:
        """A callback. One with a key has won its wait in the store; one sent by hand has yet to."""
        if key is None:
            self._inbox.unchecked_callbacks.append(body)
        elif isinstance(body, dict):
            self._inbox.add(CallbackArrived(key, body))

    @workflow.signal(name=protocol.COMMAND_SIGNAL)
    def command(self, command: CommandArrived) -> None:
        self._inbox.add(command)

    @workflow.signal(name=protocol.CHILD_SIGNAL)
    def child(self, news: ChildChanged) -> None:
        self._inbox.add(news)

    @workflow.signal(name=protocol.NUDGE_SIGNAL)
    def admit(self) -> None:
        self._is_admitted = True

    @workflow.query(name=protocol.STATUS_QUERY)
    def status(self) -> Any:
        return status_report(self._driver.engine) if self._driver else {"status": "pending", "nodes": {}, "waits": []}
