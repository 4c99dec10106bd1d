"""Hands a stopping process's calls back to Temporal once they have had their time to finish.

The SDK's own grace would also cut short the calls of a worker that only stands aside for a newer one.
"""

import asyncio
from typing import Any

from temporalio import activity, worker
from temporalio.exceptions import ApplicationError, ApplicationErrorCategory


class Grace(worker.Interceptor):
    def __init__(self) -> None:
        self.ends_at: float | None = None
        self.calls: set[asyncio.Timeout] = set()

    def end_in(self, seconds: float) -> None:
        self.ends_at = asyncio.get_running_loop().time() + seconds
        for call in self.calls:
            call.reschedule(self.ends_at)

    def intercept_activity(self, next: worker.ActivityInboundInterceptor) -> worker.ActivityInboundInterceptor:
        return _Limited(next, self)


class _Limited(worker.ActivityInboundInterceptor):
    def __init__(self, next: worker.ActivityInboundInterceptor, grace: Grace) -> None:
        super().__init__(next)
        self._grace = grace

    async def execute_activity(self, input: worker.ExecuteActivityInput) -> Any:
        if activity.info().is_local:  # it would only be repeated in this process
            return await super().execute_activity(input)
        limit = asyncio.timeout_at(self._grace.ends_at)
        try:
            async with limit:
                self._grace.calls.add(limit)
                return await super().execute_activity(input)
        except TimeoutError:
            if not limit.expired():
                raise
            message, benign = "Its worker was stopped before it finished.", ApplicationErrorCategory.BENIGN
            raise ApplicationError(message, type="WorkerShutdown", category=benign) from None
        finally:
            self._grace.calls.discard(limit)
