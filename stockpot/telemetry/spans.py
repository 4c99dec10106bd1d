"""What is asked of a tracer, in terms that need no OpenTelemetry."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal, Protocol

Kind = Literal["server", "producer", "consumer"]

TRACEPARENT = "traceparent"

current_traceparent: ContextVar[str | None] = ContextVar(TRACEPARENT, default=None)


@dataclass
class Span:
    """It may be changed until it ends."""

    name: str
    attributes: dict[str, str | int] = field(default_factory=dict)
    error: str | None = None
    """A code. Messages are left out, since they quote a run's data."""


class Tracer(Protocol):
    def recording(self, span: Span, kind: Kind, parent: str | None) -> AbstractContextManager[None]:
        """Times the block. `parent` is a W3C `traceparent`."""

    def close(self) -> None:
        """Sends the spans that are left."""
