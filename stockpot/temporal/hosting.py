"""Serves a process's own queue, whose activities only join calls that are running in it already."""

from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any

from temporalio.client import Client
from temporalio.service import ServiceClient
from temporalio.worker import Worker

from stockpot.process.background import in_background
from stockpot.temporal.kept_calls import KeptCalls
from stockpot.temporal.workers import keep_running

_ANY_NUMBER = 100_000


@asynccontextmanager
async def hosting(
    temporal: Client, kept: KeptCalls, activities: Sequence[Callable[..., Any]], options: Mapping[str, Any]
) -> AsyncIterator[None]:
    """It begins only when it is needed, which in most processes is never."""
    config = temporal.config()

    async def is_needed() -> bool:
        await kept.until_one_is_left()
        if config["service_client"] is temporal.service_client:  # on that one, its coming could meet an eager start
            config["service_client"] = await ServiceClient.connect(temporal.service_client.config)
        return True

    def worker() -> Worker:
        client, slots = Client(**config), _ANY_NUMBER
        return Worker(client, task_queue=kept.queue, activities=activities, max_concurrent_activities=slots, **options)

    async with in_background(kept.keep_tidy()), in_background(keep_running(worker, is_needed)):
        try:
            yield
        finally:
            await kept.until_all_are_joined()
