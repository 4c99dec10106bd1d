"""Counts and traces a worker's activities and calls, and names their run and node in whatever they log."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from temporalio import activity, worker
from temporalio.exceptions import ApplicationError

from stockpot.engine.messages import Outcome
from stockpot.engine.step import Call
from stockpot.process.logs import log_fields
from stockpot.secrets.scrubbing import current_scrubber
from stockpot.telemetry import Telemetry
from stockpot.telemetry.propagation import PassingOn, parent_in
from stockpot.telemetry.spans import Span

log = logging.getLogger("worker")

_run_s_trace: ContextVar[str | None] = ContextVar("the run's trace", default=None)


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
        self._telemetry = telemetry

    async def execute_activity(self, input: worker.ExecuteActivityInput) -> Any:
        request, info, telemetry = input.args[0] if input.args else None, activity.info(), self._telemetry
        _run_s_trace.set(parent_in(input.headers))
        if not info.is_local:
            waited = info.started_time - info.current_attempt_scheduled_time
            telemetry.metrics.queue_seconds.observe(max(waited.total_seconds(), 0))
        if not isinstance(request, Call):
            run_id = getattr(request, "run_id", None)
            with _measured(telemetry, info.activity_type), log_fields(run_id=run_id) if run_id else nullcontext():
                return await super().execute_activity(input)
        if request.local:  # the call is `observed` by itself, as it may outlast this
            return await super().execute_activity(input)
        with _measured(telemetry, info.activity_type), _described(telemetry, info.activity_type, request):
            return await super().execute_activity(input)


async def observed(telemetry: Telemetry, call: Call, make: Callable[[], Awaitable[Outcome]]) -> Outcome:
    """A call that has no activity of its own is counted, traced and logged as if it had."""
    try:
        with _measured(telemetry, call.component), _described(telemetry, call.component, call):
            if failure := (outcome := await make()).failure:
                raise ApplicationError(failure.message, type=failure.code)
    except ApplicationError:
        pass
    return outcome


@contextmanager
def _measured(telemetry: Telemetry, name: str) -> Iterator[None]:
    metrics, outcome, began = telemetry.metrics, "failed", time.perf_counter()
    metrics.open_activities.inc()
    try:
        yield
        outcome = "completed"
    except asyncio.CancelledError:
        outcome = "interrupted"
        raise
    finally:
        metrics.open_activities.dec()
        count, seconds = metrics.of_activity(name, outcome)
        count.inc()
        seconds.observe(time.perf_counter() - began)


@contextmanager
def _described(telemetry: Telemetry, name: str, call: Call) -> Iterator[None]:
    place: dict[str, str | int] = {"run_id": call.run_id, "node": call.path, "attempt": call.attempt}
    span, tracer = Span(name, {f"stockpot.{key}": value for key, value in place.items()}), telemetry.tracer
    what = f"Attempt {call.attempt} at {call.path} of run {call.run_id}"
    with log_fields(**place), tracer.recording(span, "consumer", _run_s_trace.get()) if tracer else nullcontext():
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
