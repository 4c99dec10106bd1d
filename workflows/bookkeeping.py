"""The workflow's way to the store: local activities, which cost no round trip to Temporal."""

from datetime import timedelta
from typing import Any

from temporalio import workflow
from temporalio.common import RetryPolicy
from temporalio.exceptions import ActivityError, ApplicationError

from stockpot.wire import protocol

# A run does not go on unrecorded, so it waits for the store for as long as that takes.
_UNTIL_IT_WORKS = RetryPolicy(initial_interval=timedelta(seconds=0.2), maximum_interval=timedelta(seconds=30))


class Behind(Exception):
    """The store holds steps that this workflow does not know of, or the other way round."""


async def keep(activity: str, argument: object, result: Any) -> Any:
    try:
        return await workflow.execute_local_activity(
            activity,
            argument,
            result_type=result,
            start_to_close_timeout=timedelta(minutes=10),
            retry_policy=_UNTIL_IT_WORKS,
            local_retry_threshold=timedelta(seconds=5),
        )
    except (ActivityError, ApplicationError) as error:
        cause = error.cause if isinstance(error, ActivityError) else error
        if isinstance(cause, ApplicationError) and cause.type == protocol.FAULT:
            raise RuntimeError(cause.message) from None  # which fails the task, and not the workflow
        raise cause or error from None


async def end_task(summary: str) -> None:
    """Go on in a new workflow task. One that has timed out gets no further than this."""
    await workflow.sleep(0.001, summary=summary)
