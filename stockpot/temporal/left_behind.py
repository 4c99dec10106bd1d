"""Ends quietly the activities that Temporal has forgotten, such as those of a canceled run, whose workflow has closed.

The SDK would log each as a failure, with a traceback.
"""

import asyncio
from typing import Any

from temporalio import activity, worker
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory


class LeftBehind(worker.Interceptor):
    def intercept_activity(self, next: worker.ActivityInboundInterceptor) -> worker.ActivityInboundInterceptor:
        return _Quiet(next)


class _Quiet(worker.ActivityInboundInterceptor):
    async def execute_activity(self, input: worker.ExecuteActivityInput) -> Any:
        try:
            return await super().execute_activity(input)
        except asyncio.CancelledError:
            if not ((why := activity.cancellation_details()) and why.not_found):
                raise
            message, benign = "Its workflow no longer waits for it.", ApplicationErrorCategory.BENIGN
            raise ApplicationError(message, type="LeftBehind", category=benign) from None
