"""How a run's workflow takes a cancellation, and how it closes."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

from temporalio.exceptions import ApplicationError, CancelledError

from stockpot.engine.state import Ending
from stockpot.values import Json


async def through_cancellation(work: Coroutine[Any, Any, Json], on_cancel: Callable[[], None]) -> Json:
    """A cancellation does not cut the work off: it is something for it to deal with and record."""
    task = asyncio.create_task(work)
    while not task.done():
        try:
            await asyncio.shield(task)
        except asyncio.CancelledError:
            on_cancel()
    return task.result()


def close_as(ending: Ending) -> Json:
    if ending.status == "completed":
        return ending.output
    if ending.status == "canceled" or ending.error is None:
        raise CancelledError("The run was canceled.")
    where = f"{ending.error.node}: " if ending.error.node else ""
    details = [ending.error.stack] if ending.error.stack else []
    raise ApplicationError(where + ending.error.message, *details, type=ending.error.code, non_retryable=True)
