"""Logging for the long-running commands."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Literal

from stockpot.secrets.scrubbing import ScrubbingFormatter, current_scrubber

LogFormat = Literal["text", "json"]

_QUIETED = (
    *("alembic", "httpcore", "httpcore2", "httpx", "httpx2", "sse_starlette", "temporalio", "urllib3", "uvicorn"),
    *("anthropic", "google.genai", "google_genai", "mcp", "openai", "pydantic_ai"),
)

_fields: ContextVar[Mapping[str, str | int] | None] = ContextVar("log fields", default=None)


@contextmanager
def log_fields(**fields: str | int) -> Iterator[None]:
    """Adds to each line that is logged within the block, whichever logger it comes from."""
    token = _fields.set({**(_fields.get() or {}), **fields})
    try:
        yield
    finally:
        _fields.reset(token)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        texts = {"message": record.getMessage()}
        if record.exc_info:
            texts["exception"] = self.formatException(record.exc_info)
        if record.stack_info:
            texts["stack"] = record.stack_info
        # Before they are encoded, which would hide an already escaped secret from the scrubber.
        if scrubber := current_scrubber.get():
            texts = {name: scrubber.text(text) for name, text in texts.items()}
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        head = {"time": time, "level": record.levelname.lower(), "logger": record.name}
        return json.dumps({**head, **(_fields.get() or {}), **texts})


def set_up_logging(level: int | str = logging.INFO, format: LogFormat = "text") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(
        JsonFormatter() if format == "json" else ScrubbingFormatter("%(asctime)s %(levelname)s %(name)s: %(message)s")
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.root.setLevel(level.upper() if isinstance(level, str) else level)
    logging.captureWarnings(format == "json")
    # Besides being chatty, these would log URLs, headers and payloads outside any scrubber's reach.
    for library in _QUIETED:
        logging.getLogger(library).setLevel(max(logging.root.level, logging.WARNING))
