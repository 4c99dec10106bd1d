"""Sends spans over OTLP/HTTP. Imported only when an endpoint is set."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

from opentelemetry.context import Context
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace import SpanKind, StatusCode, set_span_in_context
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from stockpot.process.logs import log_fields
from stockpot.telemetry.spans import TRACEPARENT, Kind, Span, current_traceparent

_W3C = TraceContextTextMapPropagator()


class OtlpTracer:
    def __init__(self, service: str) -> None:
        named = {"service.name": os.environ.get("OTEL_SERVICE_NAME") or service, "service.version": version("stockpot")}
        # Not the global provider: FastAPI would use that to record whole URLs, and a callback's holds its token.
        self._provider = TracerProvider(resource=Resource.create(named), shutdown_on_exit=False)
        self._provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
        self._tracer = self._provider.get_tracer("stockpot")

    @contextmanager
    def recording(self, span: Span, kind: Kind, parent: str | None) -> Iterator[None]:
        context = _W3C.extract({TRACEPARENT: parent}, Context()) if parent else Context()
        started = self._tracer.start_span(span.name, context, SpanKind[kind.upper()])
        carrier: dict[str, str] = {}
        _W3C.inject(carrier, set_span_in_context(started))
        token = current_traceparent.set(carrier.get(TRACEPARENT))
        try:
            with log_fields(trace_id=f"{started.get_span_context().trace_id:032x}"):
                yield
        except Exception as error:
            span.error = span.error or type(error).__name__
            raise
        finally:
            current_traceparent.reset(token)
            started.update_name(span.name)
            started.set_attributes(span.attributes)
            if span.error:
                started.set_attribute("error.type", span.error)
                started.set_status(StatusCode.ERROR)
            started.end()

    def close(self) -> None:
        self._provider.shutdown()
