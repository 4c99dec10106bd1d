"""How an execution comes by its run."""

import asyncio
from collections.abc import Sequence

from temporalio import workflow
from temporalio.common import RawValue
from temporalio.exceptions import ApplicationError

from stockpot.engine.state import Identity
from stockpot.values import Json
from stockpot.wire import protocol
from stockpot.wire.protocol import Handover, OpenRun
from stockpot.wire.stamp import STAMP
from workflows.bookkeeping import keep
from workflows.inbox import Inbox

_FOREIGN = "This history was written by another version of Stockpot. A live run crosses over to a new execution."


async def take_over(args: Sequence[RawValue], inbox: Inbox) -> Handover:
    if workflow.info().continued_run_id and len(args) == 2:
        return _own(args[1])
    try:
        input = workflow.payload_converter().from_payload(args[0].payload) if args else None
        tenant = str(workflow.memo_value(protocol.TENANT_MEMO, "default"))
    except Exception as error:
        raise ApplicationError(f"The input is not JSON: {error}", type="invalid_input", non_retryable=True) from None
    await asyncio.sleep(0)  # for a cancellation that came with the first task
    return await _ask(tenant, input, None, now=None if inbox.is_canceled else workflow.time())


async def open_run(*, again: Identity) -> Handover:
    return await _ask(again.tenant, None, again.attempt)


async def _ask(tenant: str, input: Json, attempt: int | None, now: float | None = None) -> Handover:
    info = workflow.info()
    is_reset = info.original_execution_run_id != info.run_id
    executions = (info.first_execution_run_id, info.run_id)
    request = OpenRun(info.workflow_id, info.workflow_type, tenant, *executions, input, attempt, is_reset, now)
    return _own(await keep(protocol.OPEN_RUN, request, RawValue))


def _own(raw: RawValue) -> Handover:
    """The first thing that any history holds is a handover, so a replay under other code stops before it can differ."""
    try:
        handover: Handover = workflow.payload_converter().from_payload(raw.payload, Handover)
    except ValueError as error:  # other code may give it another shape
        raise RuntimeError(_FOREIGN) from error
    if handover.stamp != STAMP:
        raise RuntimeError(_FOREIGN)
    return handover
