"""What has happened to a run and has not been shown to its engine yet.

Temporal repeats a workflow task that was lost, and adds the signals that came meanwhile. The first try may have been
recorded, so the order here keeps the repeat close to it: results before signals, and commands one at a time.
"""

import heapq
import itertools
from collections import deque

from temporalio import workflow

from stockpot.engine.happenings import CallFinished, CommandArrived, Happening, TimerFired
from stockpot.values import Json

_AT_A_TIME = 50
# Timers come last: after an outage, an event that was waiting for a worker beats its timeout.
_RANKS = {CallFinished: 0, TimerFired: 2}


class Inbox:
    def __init__(self) -> None:
        self.unchecked_callbacks: deque[Json] = deque()
        self._queue: list[tuple[int, int, int, Happening]] = []
        self._arrivals = itertools.count()

    def __bool__(self) -> bool:
        return bool(self._queue or self.unchecked_callbacks)

    @property
    def has_happenings(self) -> bool:
        return bool(self._queue)

    def add(self, happening: Happening) -> None:
        task = workflow.info().get_current_history_length()
        heapq.heappush(self._queue, (task, _RANKS.get(type(happening), 1), next(self._arrivals), happening))

    def take(self) -> list[Happening]:
        taken: list[Happening] = []
        while self._queue and len(taken) < _AT_A_TIME:
            following = self._queue[0][-1]
            if taken and (isinstance(following, CommandArrived) or type(following) is not type(taken[0])):
                break
            taken.append(heapq.heappop(self._queue)[-1])
        return taken
