"""Metrics and traces. They watch from outside, mostly as interceptors, so little other code knows of them."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from stockpot.telemetry.metrics import Metrics
from stockpot.telemetry.spans import Tracer

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Telemetry:
    metrics: Metrics
    tracer: Tracer | None


@asynccontextmanager
async def open_telemetry(service: str) -> AsyncIterator[Telemetry]:
    tracer = _tracer(service)
    try:
        yield Telemetry(Metrics(), tracer)
    finally:
        if tracer:
            await asyncio.to_thread(tracer.close)


def _tracer(service: str) -> Tracer | None:
    if not (os.environ.get("OTEL_EXPORTER_OTLP_ENDPOINT") or os.environ.get("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT")):
        return None
    try:
        from stockpot.telemetry.otlp import OtlpTracer
    except ModuleNotFoundError as error:
        # Not an error, since the variable may be meant for other programs.
        log.warning("An OTLP endpoint is set, but `%s` is missing. For traces, install stockpot[otel].", error.name)
        return None
    return OtlpTracer(service)
