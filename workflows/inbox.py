"""What has happened to a run and has not been shown to its engine yet."""

from collections import deque

from stockpot.engine.happenings import Happening, TimerFired
from stockpot.values import Json

_AT_A_TIME = 50


class Inbox:
    def __init__(self) -> None:
        self.unchecked_callbacks: deque[Json] = deque()
        self._news: deque[Happening] = deque()
        self._timers: deque[Happening] = deque()

    def __bool__(self) -> bool:
        return bool(self._news or self._timers or self.unchecked_callbacks)

    def add(self, happening: Happening) -> None:
        (self._timers if isinstance(happening, TimerFired) else self._news).append(happening)

    def take(self) -> list[Happening]:
        """Timers come last: after an outage, an event that was waiting for a worker beats its timeout."""
        taken: list[Happening] = []
        for queue in (self._news, self._timers):
            while queue and len(taken) < _AT_A_TIME:
                taken.append(queue.popleft())
        return taken
