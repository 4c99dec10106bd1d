"""The limit on someone's requests: a bucket that fills at the allowed rate."""

import time
from collections import OrderedDict
from collections.abc import Callable

from stockpot.errors import TooFrequent

_BURST_SECONDS = 10
MOST_BUCKETS = 20_000


class Rates:
    def __init__(self, per_second: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._rate, self._clock = per_second, clock
        self._size = max(per_second * _BURST_SECONDS, 1)
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def admit(self, who: str) -> None:
        now = self._clock()
        level, at = self._buckets.get(who, (self._size, now))
        level = min(level + (now - at) * self._rate, self._size)
        if level < 1:
            message = f"This is over the limit of {self._rate:g} requests a second for {who} (STOCKPOT_RATE_LIMIT)."
            raise TooFrequent(message, retry_after=(1 - level) / self._rate)
        self._buckets[who] = (level - 1, now)
        self._buckets.move_to_end(who)
        if len(self._buckets) > MOST_BUCKETS:
            self._buckets.popitem(last=False)
