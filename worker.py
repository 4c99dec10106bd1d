"""Builds and runs a worker. `python worker.py` does what `stockpot worker` does."""

import argparse
import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from datetime import timedelta
from typing import Any

from temporalio.worker import Worker

from activities.bookkeeping import Bookkeeping
from activities.component_activity import as_activity
from activities.delivering import Delivering
from activities.polling import Polling
from activities.scheduling import Scheduling
from stockpot.components import Component
from stockpot.errors import StockpotError
from stockpot.loading import built_in_components, load_components
from stockpot.logs import set_up_logging
from stockpot.protocol import TASK_QUEUE
from stockpot.services import Services, open_services, until_signalled
from stockpot.services.reconciler import reconciling
from stockpot.settings import Settings, load_settings
from stockpot.store import components as published
from workflows import WORKFLOWS

log = logging.getLogger("worker")

ACTIVITY_SLOTS = 200
CACHED_RUNS = 200


@asynccontextmanager
async def working(
    services: Services, components: Sequence[Component], queue: str = TASK_QUEUE
) -> AsyncIterator[Worker]:
    """A running worker. On a queue of its own it runs only components; recipes run on the usual one."""
    is_main = queue == TASK_QUEUE
    specs = [component.spec.model_copy(update={"queue": None if is_main else queue}) for component in components]
    await services.store.write(published.publish, queue, specs)
    threads = ThreadPoolExecutor(ACTIVITY_SLOTS, "component")
    activities: list[Callable[..., Any]] = [as_activity(component, services, threads) for component in components]
    activities.append(Polling(services).poll)
    if is_main:
        books, scheduling = Bookkeeping(services), Scheduling(services)
        activities += [scheduling.look, scheduling.start_runner, scheduling.mirror]
        activities += [
            books.open_run,
            books.record,
            books.offer_callback,
            books.expire_wait,
            Delivering(services).deliver,
        ]
    worker = Worker(
        services.temporal,
        task_queue=queue,
        workflows=WORKFLOWS if is_main else [],
        activities=activities,
        max_concurrent_activities=ACTIVITY_SLOTS,
        max_cached_workflows=CACHED_RUNS,
        # Short, so that a run moves to another worker soon after its own has died.
        sticky_queue_schedule_to_start_timeout=timedelta(seconds=3),
        max_heartbeat_throttle_interval=timedelta(seconds=2),
        graceful_shutdown_timeout=timedelta(seconds=5),
    )
    try:
        async with worker:
            yield worker
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


async def serve(settings: Settings, sources: Sequence[str] = (), queue: str = TASK_QUEUE) -> None:
    """Work until SIGINT or SIGTERM."""
    components = load_components(sources)
    async with (
        open_services(settings, [component.spec for component in built_in_components()]) as services,
        working(services, components, queue),
        reconciling(services),
    ):
        log.info("Working on the queue `%s` with %s", queue, ", ".join(each.spec.name for each in components))
        await until_signalled()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run a Stockpot worker.")
    parser.add_argument("--components", action="append", default=[], metavar="FILE_OR_MODULE")
    parser.add_argument("--queue", default=TASK_QUEUE)
    parser.add_argument("--data", metavar="DIR")
    options = parser.parse_args()
    set_up_logging()
    try:
        asyncio.run(serve(load_settings(data=options.data), options.components, options.queue))
    except StockpotError as error:
        raise SystemExit(error.message) from None
