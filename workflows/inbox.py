"""What has happened to a run and has not been shown to its engine yet.

Whatever comes from outside is in the store, and a signal only says that there is something to read.
"""

from collections import deque
from collections.abc import Iterable
from typing import TypeVar

from stockpot.engine.messages import CallFinished, Message, TimerFired
from stockpot.values import Json

T = TypeVar("T")

_AT_A_TIME = 50
_ENDING_CALLS = ("grace", "timeout")


class Inbox:
    def __init__(self) -> None:
        self.results: deque[Message] = deque()
        """Of calls, and what a process of the first release sends in its signals."""
        self.timers: deque[TimerFired] = deque()
        self.urgent_timers: deque[TimerFired] = deque()
        self.by_hand: deque[Json] = deque()
        """Callbacks that were sent straight to Temporal, and have yet to win their waits in the store."""
        self.signals_by_hand = 0
        self.has_mail = self.is_canceled = self.was_reset = False

    def add_timer(self, fired: TimerFired) -> None:
        (self.urgent_timers if fired.timer.purpose in _ENDING_CALLS else self.timers).append(fired)

    def put_back(self, results: Iterable[Message]) -> None:
        """Their step was not recorded. Timers and mail come again from the store."""
        self.results.extendleft(each for each in results if not is_refusal(each))

    def finished_calls(self) -> set[str]:
        return {each.call_id for each in self.results if isinstance(each, CallFinished)}


def is_refusal(result: Message) -> bool:
    return isinstance(result, CallFinished) and result.outcome.is_refused


def some_of(queue: deque[T]) -> list[T]:
    return [queue.popleft() for _ in range(min(len(queue), _AT_A_TIME))]
