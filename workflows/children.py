"""Child runs, as child workflows.

They are started from here and report back through the store, which, unlike a handle, survives continue-as-new.
"""

import asyncio
from contextlib import suppress

from temporalio import workflow
from temporalio.exceptions import WorkflowAlreadyStartedError

from stockpot.wire import protocol
from stockpot.wire.protocol import ChildToStart


async def start_children(children: list[ChildToStart], tenant: str) -> None:
    if children:
        await asyncio.gather(*(_start(child, tenant) for child in children))


async def _start(child: ChildToStart, tenant: str) -> None:
    # If it is running, all is well. If its last attempt is still closing, the reconciler starts it.
    with suppress(WorkflowAlreadyStartedError):
        handle = await workflow.start_child_workflow(
            child.recipe,
            id=child.id,
            memo={protocol.TENANT_MEMO: tenant},
            static_summary=child.summary[-150:],
            parent_close_policy=workflow.ParentClosePolicy.ABANDON,
            cancellation_type=workflow.ChildWorkflowCancellationType.ABANDON,
        )
        handle.add_done_callback(lambda done: done.cancelled() or done.exception())
