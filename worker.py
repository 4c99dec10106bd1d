"""Builds and runs a worker. `python worker.py` does what `stockpot worker` does."""

import argparse
import asyncio
import logging
import os
import threading
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from datetime import timedelta
from typing import Any

import uvloop
from temporalio.worker import FixedSizeSlotSupplier, Worker, WorkerTuner

from activities.batching import Batching
from activities.bookkeeping import Bookkeeping
from activities.calling import Calling
from activities.component_activity import as_activity, as_work
from activities.delivering import Delivering
from activities.opening import Opening
from activities.polling import Polling
from activities.scheduling import Scheduling
from stockpot.components import Component
from stockpot.errors import StockpotError
from stockpot.loading.components import built_in_components, load_components
from stockpot.process.background import in_background
from stockpot.process.logs import set_up_logging
from stockpot.process.memory import keep_collecting, settle
from stockpot.process.services import Services, open_services, stop_on_signal
from stockpot.process.settings import Settings, load_settings
from stockpot.store import components as published
from stockpot.telemetry.activities import Observer
from stockpot.temporal.hosting import hosting
from stockpot.temporal.left_behind import LeftBehind
from stockpot.temporal.pacing import PacedSlots
from stockpot.temporal.reconciler import reconciling
from stockpot.temporal.recovery import TaskFailures
from stockpot.temporal.sdk import adjusted
from stockpot.temporal.shutdown import Grace
from stockpot.temporal.spreading import Spreading
from stockpot.temporal.workers import Seniority, always, keep_running
from stockpot.wire.protocol import TASK_QUEUE
from workflows import WORKFLOWS
from workflows.failures import Reporting

log = logging.getLogger("worker")

CACHED_RUNS = 200
# Local work holds its workflow task open, and a task that overruns is repeated with all its local work. With few of
# them at a time, the rest wait in Temporal's queue, where waiting does no harm.
WORKFLOW_TASK_SLOTS = 16
LOCAL_SLOTS = 48
_SECONDS_TO_HAND_BACK = 5
_SECONDS_FOR_A_REFRESH = 9  # more, since no other worker can repeat one that has spent its token
_OPTIONS: dict[str, Any] = {
    "max_heartbeat_throttle_interval": timedelta(seconds=2),
    "graceful_shutdown_timeout": timedelta(days=365),  # `Grace` ends it
}


@asynccontextmanager
async def working(services: Services, components: Sequence[Component], queue: str = TASK_QUEUE) -> AsyncIterator[None]:
    """A running worker. On a queue of its own it runs only components; recipes run on the usual one."""
    is_main = queue == TASK_QUEUE
    place, allows_shell = {"queue": None if is_main else queue}, services.settings.allow_shell
    specs = [
        each.spec.model_copy(update={**place, "is_off": each.spec.runs_programs and not allows_shell})
        for each in components
    ]
    await services.store.write(published.publish, queue, specs)
    threads = ThreadPoolExecutor(services.settings.capacity, "component")
    slots = PacedSlots(services.settings.capacity)
    calls = [as_activity(component, services, threads, slots.rest) for component in components]
    activities: list[Callable[..., Any]] = [*calls, Polling(services).poll]
    grace, failures, is_wanted = Grace(), TaskFailures(services), always
    calling = Calling(services, {each.spec.name: as_work(each, threads) for each in components})
    if is_main:
        books, scheduling = Bookkeeping(services), Scheduling(services)
        activities.append(Batching(calling, slots).run)
        activities += [scheduling.look, scheduling.start_runner, scheduling.mirror, Delivering(services).deliver]
        activities += [
            Opening(calling).open_run,
            books.record,
            books.read_inbox,
            books.offer_callbacks,
            books.expire_waits,
            books.cancel_again,
        ]
        seniority = Seniority(services.store, services.temporal.namespace)
        await seniority.arrive()
        is_wanted = seniority.is_newest
    work = keep_running(lambda: _worker(services, queue, activities, failures, grace, slots), is_wanted)
    try:
        async with (
            hosting(services.temporal, services.kept_calls, calls, {**_OPTIONS, "interceptors": [LeftBehind(), grace]}),
            in_background(_together(work, failures.recover(), keep_collecting())),
        ):
            try:
                yield
            finally:
                grace.end_in(services.settings.shutdown_grace)
                services.kept_calls.end_in(services.settings.shutdown_grace)
    finally:
        calling.close()
        threads.shutdown(wait=False, cancel_futures=True)


async def _together(*jobs: Coroutine[Any, Any, None]) -> None:
    async with asyncio.TaskGroup() as group:
        for job in jobs:
            group.create_task(job)


def _worker(
    services: Services,
    queue: str,
    activities: list[Callable[..., Any]],
    failures: TaskFailures,
    grace: Grace,
    slots: PacedSlots,
) -> Worker:
    """One for both kinds of task, so that Temporal hands it a step's calls at once instead of queueing them."""
    worker = Worker(
        services.temporal,
        task_queue=queue,
        workflows=WORKFLOWS if queue == TASK_QUEUE else [],
        unsandboxed_workflow_runner=Reporting(failures.report),
        activities=activities,
        tuner=WorkerTuner.create_composite(
            workflow_supplier=PacedSlots(WORKFLOW_TASK_SLOTS),
            activity_supplier=slots,
            local_activity_supplier=FixedSizeSlotSupplier(LOCAL_SLOTS),
            nexus_supplier=FixedSizeSlotSupplier(1),
        ),
        max_cached_workflows=CACHED_RUNS,
        # Short, so that a run moves to another worker soon after its own has died.
        sticky_queue_schedule_to_start_timeout=timedelta(seconds=3),
        interceptors=[LeftBehind(), grace, Observer(services.telemetry), Spreading()],
        **_OPTIONS,
    )
    return adjusted(worker)


async def _serve(settings: Settings, sources: Sequence[str], queue: str) -> None:
    """Work until SIGINT or SIGTERM."""
    components = load_components(sources)
    built_in = [component.spec for component in built_in_components()]
    stop = stop_on_signal()
    async with (
        open_services(settings, built_in, waiting_until=stop, name="stockpot-worker") as services,
        services.telemetry.metrics.exposed(settings.metrics_host, settings.metrics_port),
        working(services, components, queue),
        reconciling(services),
    ):
        settle()
        log.info("Working on the queue `%s` with %s", queue, ", ".join(each.spec.name for each in components))
        await stop.wait()
        log.info("Stopping. Calls in progress have %g s to finish", settings.shutdown_grace)
        _exit_within(settings.shutdown_grace + _SECONDS_TO_HAND_BACK, services)


def _exit_within(seconds: float, services: Services) -> None:
    """The SDK would wait for every local activity, and Python for every thread, however long they take."""

    def leave() -> None:
        deadline = time.monotonic() + _SECONDS_FOR_A_REFRESH
        while services.connections.is_refreshing and time.monotonic() < deadline:
            time.sleep(0.05)
        log.warning("Leaving calls behind that did not stop. Another worker will repeat them")
        if services.telemetry.tracer:
            services.telemetry.tracer.close()
        os._exit(0)

    timer = threading.Timer(seconds, leave)
    timer.daemon = True
    timer.start()


def run(
    settings: Settings, sources: Sequence[str] = (), queue: str = TASK_QUEUE, *, sets_up_logging: bool = True
) -> None:
    """Be a worker for the rest of this process's life."""
    if sets_up_logging:
        set_up_logging(settings.log_level, settings.log_format)
    uvloop.run(_serve(settings, sources, queue))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run a Stockpot worker.")
    parser.add_argument("--components", action="append", default=[], metavar="FILE_OR_MODULE")
    parser.add_argument("--queue", default=TASK_QUEUE)
    parser.add_argument("--data", metavar="DIR")
    parser.add_argument("--metrics-port", type=int, metavar="PORT")
    parser.add_argument("--processes", type=int, default=1, metavar="N")
    parser.add_argument("--allow-shell", action="store_true", default=None)
    options = parser.parse_args()
    try:
        chosen = load_settings(data=options.data, metrics_port=options.metrics_port, allow_shell=options.allow_shell)
        if options.processes == 1:
            run(chosen, options.components, options.queue)
        else:
            from cli.supervisor import supervise

            supervise(options.processes, chosen, options.components, options.queue)
    except StockpotError as error:
        raise SystemExit(error.message) from None
