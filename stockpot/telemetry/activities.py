"""Counts and traces a worker's activities, and names their run and node in whatever they log."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from temporalio import activity, worker
from temporalio.exceptions import ApplicationError

from stockpot.engine.step import Call, Journal
from stockpot.events import ENDED
from stockpot.process.logs import log_fields
from stockpot.secrets.scrubbing import current_scrubber
from stockpot.telemetry import Telemetry
from stockpot.telemetry.propagation import PassingOn, parent_in
from stockpot.telemetry.spans import Span

log = logging.getLogger("worker")


class Observer(worker.Interceptor):
    def __init__(self, telemetry: Telemetry) -> None:
        self._telemetry = telemetry

    def intercept_activity(self, next: worker.ActivityInboundInterceptor) -> worker.ActivityInboundInterceptor:
        return _Observed(next, self._telemetry)

    def workflow_interceptor_class(
        self, input: worker.WorkflowInterceptorClassInput
    ) -> type[worker.WorkflowInboundInterceptor] | None:
        return PassingOn if self._telemetry.tracer else None


class _Observed(worker.ActivityInboundInterceptor):
    def __init__(self, next: worker.ActivityInboundInterceptor, telemetry: Telemetry) -> None:
        super().__init__(next)
        self._metrics, self._tracer = telemetry.metrics, telemetry.tracer

    async def execute_activity(self, input: worker.ExecuteActivityInput) -> Any:
        request = input.args[0] if input.args else None
        if isinstance(request, Call):
            with self._measured(), self._described(request, parent_in(input.headers)):
                return await super().execute_activity(input)
        run_id = getattr(request, "run_id", None)
        with self._measured(), log_fields(run_id=run_id) if run_id else nullcontext():
            result = await super().execute_activity(input)
            if isinstance(request, Journal) and request.status in ENDED:
                self._metrics.endings.labels(request.status).inc()
                log.info("Run %s ended as %s", run_id, request.status)
            return result

    @contextmanager
    def _measured(self) -> Iterator[None]:
        info, metrics, outcome = activity.info(), self._metrics, "failed"
        if not info.is_local:
            waited = info.started_time - info.current_attempt_scheduled_time
            metrics.queue_seconds.observe(max(waited.total_seconds(), 0))
        try:
            with metrics.open_activities.track_inprogress(), metrics.activity_seconds.labels(info.activity_type).time():
                yield
            outcome = "completed"
        except asyncio.CancelledError:
            outcome = "interrupted"
            raise
        finally:
            metrics.activities.labels(info.activity_type, outcome).inc()

    @contextmanager
    def _described(self, call: Call, parent: str | None) -> Iterator[None]:
        place: dict[str, str | int] = {"run_id": call.run_id, "node": call.path, "attempt": call.attempt}
        span = Span(activity.info().activity_type, {f"stockpot.{name}": value for name, value in place.items()})
        what = f"Attempt {call.attempt} at {call.path} of run {call.run_id}"
        with log_fields(**place), self._tracer.recording(span, "consumer", parent) if self._tracer else nullcontext():
            try:
                yield
            except ApplicationError as error:
                code, scrubber = error.type or "error", current_scrubber.get()
                span.error = scrubber.text(code) if scrubber else code
                log.info("%s failed with `%s`", what, span.error)
                raise
            except asyncio.CancelledError:
                span.attributes["stockpot.interrupted"] = True
                log.info("%s was %s", what, "handed back" if activity.is_worker_shutdown() else "interrupted")
                raise
            log.debug("%s completed", what)
