"""What a run waits for. A run that waits for a child has no wait of its own, so the child's are looked up."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from stockpot.errors import StockpotError

if TYPE_CHECKING:
    from stockpot import api
    from stockpot.client import Client

_CHILDREN = 10
_SECONDS_BETWEEN_LOOKS = 2.0


def in_words(wait: "api.Wait") -> str:
    subject = {"task": f"task {wait.task_id}", "event": f"event {wait.event}", "approval": "approval"}[wait.kind]
    return f"{wait.node_id}: {subject}" + (f" with the key {wait.key}" if wait.key else "")


def below(client: "Client", run_id: str) -> Iterator[str]:
    """Those of its first few paused children, and of theirs."""
    from stockpot import api

    query = {"parentRunId": run_id, "status": "paused", "brief": True, "limit": _CHILDREN}
    for child in client.fetch(api.Runs, "GET", ("runs",), params=query).runs:
        yield from (f"{in_words(wait)}, in the run {child.id} of {child.recipe}" for wait in child.waits[:3])
        yield from below(client, child.id) if child.child_run_ids else ()


@contextmanager
def told_of_children(client: "Client", run_id: str, tell: Callable[[str], None]) -> Iterator[None]:
    """A run's events say nothing of them."""
    is_over, told = threading.Event(), set[str]()

    def look() -> None:
        while not is_over.wait(_SECONDS_BETWEEN_LOOKS):
            with suppress(StockpotError, RuntimeError):  # the second is from a client that was closed meanwhile
                for line in [each for each in below(client, run_id) if each not in told and not is_over.is_set()]:
                    told.add(line)
                    tell(line)

    threading.Thread(target=look, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
