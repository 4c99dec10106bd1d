"""Prometheus metrics. No label takes a value that a tenant or a client chooses."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, start_http_server
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from stockpot.errors import BadValue, Unavailable
from stockpot.store import counts
from stockpot.store.database import Store

_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 60, 300)
_STORE_PATIENCE = 3


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def seconds(name: str, help: str, *labels: str) -> Histogram:
            return Histogram(name, help, labels, registry=registry, buckets=_SECONDS)

        self.requests = Counter(
            "stockpot_http_requests", "Requests answered.", ["method", "route", "status"], registry=registry
        )
        self.request_seconds = seconds("stockpot_http_request_seconds", "Until the reply began.", "method", "route")
        self.open_requests = Gauge("stockpot_http_open_requests", "Requests and streams.", registry=registry)
        self.activities = Counter(
            "stockpot_activities", "Attempts at activities.", ["activity", "outcome"], registry=registry
        )
        self.activity_seconds = seconds("stockpot_activity_seconds", "How long attempts took.", "activity")
        self.queue_seconds = seconds("stockpot_activity_queue_seconds", "How long attempts waited for a worker.")
        self.open_activities = Gauge("stockpot_open_activities", "Attempts in progress.", registry=registry)
        self.endings = Counter("stockpot_runs_ended", "Runs that this worker ended.", ["status"], registry=registry)
        self.task_failures = Counter(
            "stockpot_workflow_task_failures", "Tasks that could not be run.", registry=registry
        )
        self.recoveries = Counter("stockpot_recoveries", "Runs taken up again.", ["reason"], registry=registry)
        self.of_activity = cache(self._of_activity)

    def _of_activity(self, name: str, outcome: str) -> tuple[Counter, Histogram]:
        return self.activities.labels(name, outcome), self.activity_seconds.labels(name)

    def count_runs_in(self, store: Store) -> None:
        self._registry.register(_LiveRuns(store))

    @asynccontextmanager
    async def exposed(self, host: str, port: int | None) -> AsyncIterator[None]:
        if port is None:
            yield
            return
        try:
            server, _ = start_http_server(port, host, self._registry)
        except OSError as error:
            raise BadValue(
                f"Port {port} on {host} cannot be used ({error.strerror}). Choose another with --metrics-port.",
                code="port_taken",
            ) from None
        try:
            yield
        finally:
            await asyncio.to_thread(server.shutdown)
            server.server_close()


class _LiveRuns(Collector):
    """Asks the store at each scrape, from the metrics server's thread."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._loop = asyncio.get_running_loop()

    def collect(self) -> Iterator[GaugeMetricFamily]:
        runs = GaugeMetricFamily("stockpot_live_runs", "Runs that have not ended.", labels=["status"])
        asking = asyncio.run_coroutine_threadsafe(self._store.read(counts.live_runs), self._loop)
        try:
            found, in_trouble = asking.result(_STORE_PATIENCE)
        except (Unavailable, TimeoutError):
            asking.cancel()
            found, in_trouble = {}, 0
        for status, count in found.items():
            runs.add_metric([status], count)
        yield runs
        yield GaugeMetricFamily("stockpot_runs_in_trouble", "Live runs whose workflow keeps failing.", in_trouble)
        yield GaugeMetricFamily("stockpot_store_up", "Whether the database answered.", int(bool(found)))
