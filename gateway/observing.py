"""Counts and traces requests. It reports a route's template and never the URL, which may hold a callback's token."""

import time
from contextlib import nullcontext
from http import HTTPMethod

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stockpot.telemetry import Telemetry
from stockpot.telemetry.spans import TRACEPARENT, Span

_API = "/api/v1"
_PROBES = ("/healthz", "/readyz")
_CLIENT_LEFT = 499


class Observed:
    def __init__(self, app: ASGIApp, telemetry: Telemetry) -> None:
        self._app = app
        self._metrics, self._tracer = telemetry.metrics, telemetry.tracer

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        began, span, is_answered = time.perf_counter(), Span(method), False

        # At the start of the reply, since a stream may stay open for days.
        def note(status: int) -> None:
            route = _route(scope)
            self._metrics.requests.labels(method, route, status).inc()
            self._metrics.request_seconds.labels(method, route).observe(time.perf_counter() - began)
            span.name, span.error = f"{method} {route}", str(status) if status >= 500 else None
            span.attributes = {"http.request.method": method, "http.route": route, "http.response.status_code": status}

        async def noting(message: Message) -> None:
            nonlocal is_answered
            if message["type"] == "http.response.start":
                is_answered = True
                note(message["status"])
            await send(message)

        traced = (
            self._tracer.recording(span, "server", Headers(scope=scope).get(TRACEPARENT))
            if self._tracer and scope["path"] not in _PROBES
            else nullcontext()
        )
        with traced, self._metrics.open_requests.track_inprogress():
            try:
                return await self._app(scope, receive, noting)
            finally:
                if not is_answered:
                    note(_CLIENT_LEFT)


def _route(scope: Scope) -> str:
    template: str | None = getattr(scope.get("route"), "path_format", None)
    if template is None:
        return "other"
    # A route does not know the prefix under which its router was included.
    return _API + template.removeprefix(_API) if scope["path"].startswith(f"{_API}/") else template
