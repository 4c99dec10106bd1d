"""Warnings for a node's log. That keeps only its last lines, and of skipped rows the first say the most."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stockpot import Context
from stockpot.values import limits

_MOST = limits.LOG_LINES // 2


@contextmanager
def warnings_for(ctx: Context) -> Iterator[Callable[[str], None]]:
    """What it gives may be called on another thread."""
    first: list[str] = []
    count = 0

    def warn(message: str) -> None:
        nonlocal count
        count += 1
        if count <= _MOST:
            first.append(message)

    try:
        yield warn
    finally:
        for message in first[:]:
            ctx.log(message, "warning")
        if count > _MOST:
            ctx.log(f"{count - _MOST:,} more warnings are left out, of {count:,} in all.", "warning")
