"""The workflow's way to the store: local activities, which cost no round trip to Temporal."""

from datetime import timedelta
from typing import TypeVar

from temporalio import workflow
from temporalio.common import RetryPolicy

T = TypeVar("T")

# A run does not go on unrecorded, so it waits for the store for as long as that takes.
_UNTIL_IT_WORKS = RetryPolicy(initial_interval=timedelta(seconds=0.2), maximum_interval=timedelta(seconds=30))


async def keep(activity: str, argument: object, result: type[T]) -> T:
    answer: T = await workflow.execute_local_activity(
        activity,
        argument,
        result_type=result,
        start_to_close_timeout=timedelta(minutes=2),
        retry_policy=_UNTIL_IT_WORKS,
        local_retry_threshold=timedelta(seconds=5),
    )
    return answer
