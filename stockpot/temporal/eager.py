"""When a start may ask that its reply bring the first task to this process's worker.

For such a start the SDK's core holds a lock while it asks Python for a slot. A worker that comes or goes holds Python
while it takes that lock. Together they would freeze the process, so they are kept apart.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

from temporalio.client import Client


class EagerStarts:
    def __init__(self) -> None:
        self._are_allowed, self._under_way = False, 0
        self._afterwards: list[Callable[[], None]] = []

    def allow(self) -> None:
        self._are_allowed = True

    def end(self, then: Callable[[], None]) -> None:
        """Calls `then` once none is under way."""
        self._are_allowed = False
        self._afterwards.append(then)
        self._go_on()

    @contextmanager
    def one(self) -> Iterator[bool]:
        """Tells whether the start in its block may be eager."""
        is_eager = self._are_allowed
        self._under_way += is_eager
        try:
            yield is_eager
        finally:
            self._under_way -= is_eager
            self._go_on()

    def _go_on(self) -> None:
        while self._afterwards and not self._under_way:
            self._afterwards.pop()()


_by_client: WeakKeyDictionary[Client, EagerStarts] = WeakKeyDictionary()


def eager_starts(client: Client) -> EagerStarts:
    return _by_client.setdefault(client, EagerStarts())
