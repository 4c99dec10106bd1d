"""The one workflow behind every recipe. Its type is the recipe's name, and its id is the run's."""

from collections.abc import Sequence
from typing import Any

from temporalio import workflow
from temporalio.common import RawValue

from stockpot.engine.messages import CallbackArrived, ChildChanged
from stockpot.values import Json
from stockpot.wire import protocol
from workflows.closing import close_as, through_cancellation
from workflows.driver import Driver
from workflows.inbox import Inbox
from workflows.opening import open_run, take_over
from workflows.status import status_report


# The sandbox would import the project again for every run. import-linter keeps I/O out of this code instead.
@workflow.defn(dynamic=True, sandboxed=False)
class RecipeWorkflow:
    def __init__(self) -> None:
        self._inbox = Inbox()
        self._driver: Driver | None = None

    @workflow.run
    async def run(self, args: Sequence[RawValue]) -> Any:
        workflow.register_random_seed_callback(self._was_reset)  # Temporal changes the seed then, and only then
        return await through_cancellation(self._drive(args), self._was_canceled)

    def _was_reset(self, _seed: int) -> None:
        self._inbox.was_reset = True

    def _was_canceled(self) -> None:
        self._inbox.is_canceled = True

    async def _drive(self, args: Sequence[RawValue]) -> Json:
        inbox, handover = self._inbox, await take_over(args, self._inbox)
        while handover.is_queued and not inbox.is_canceled:
            workflow.set_current_details("Queued behind other runs, by the recipe's `concurrency`")
            await workflow.wait_condition(lambda: inbox.has_mail or inbox.is_canceled or inbox.was_reset)
            inbox.has_mail = inbox.was_reset = False
            handover = await open_run(again=handover.state.identity)
        self._driver = Driver(handover, inbox)
        return close_as(await self._driver.run())

    @workflow.signal(name=protocol.RESUME_SIGNAL)
    def resume(self, body: Any, key: str | None = None, _format: int | None = None) -> None:
        """With a body alone, a callback sent by hand. Else `protocol.WAKE_UP`, or a first release's won callback."""
        if key is None:
            self._inbox.by_hand.append(body)
            self._inbox.signals_by_hand += 1
            return
        self._inbox.has_mail = True
        if isinstance(body, dict):
            self._inbox.results.append(CallbackArrived(key, body))

    # A process of the first release, running beside this one, also sends these three.

    @workflow.signal(name="command")
    def command(self, _command: Any) -> None:
        self._inbox.has_mail = True

    @workflow.signal(name=protocol.NUDGE_SIGNAL)
    def admit(self) -> None:
        self._inbox.has_mail = True

    @workflow.signal(name="child")
    def child(self, news: ChildChanged) -> None:
        self._inbox.results.append(news)

    @workflow.query(name=protocol.STATUS_QUERY)
    def status(self) -> Any:
        return status_report(self._driver.engine) if self._driver else {"status": "pending", "nodes": {}, "waits": []}
