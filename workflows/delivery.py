"""Sends an outgoing webhook until it is taken, for about a day."""

from datetime import timedelta

from temporalio import workflow

from stockpot.wire import protocol

_MINUTE, _HOUR = 60, 3_600
PAUSES = (1, 5, 30, 2 * _MINUTE, 10 * _MINUTE, 30 * _MINUTE, _HOUR, 2 * _HOUR, 4 * _HOUR, 8 * _HOUR, 8 * _HOUR)


@workflow.defn(name=protocol.DELIVERY_WORKFLOW, sandboxed=False)
class DeliveryWorkflow:
    @workflow.run
    async def run(self, id: str) -> str:
        for pause in PAUSES:
            if (state := await self._attempt(protocol.Deliver(id))) != "pending":
                return state
            await workflow.sleep(pause, summary="before the next attempt")
        return await self._attempt(protocol.Deliver(id, last=True))

    async def _attempt(self, request: protocol.Deliver) -> str:
        state: str = await workflow.execute_activity(
            protocol.DELIVER, request, result_type=str, start_to_close_timeout=timedelta(seconds=45)
        )
        return state
