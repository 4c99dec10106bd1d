"""Tells when a run should continue as new, well before any of Temporal's limits."""

from temporalio import workflow

from stockpot.limits import MIB

_HISTORY_BYTES = 5 * MIB
_CHILDREN = 400  # Temporal allows 2,000 pending at a time
_WORK = 3_000_000  # what a worker that takes the run over would have to replay: a second or two
_OVERDUE = 3


class Wear:
    def __init__(self, history_events: int) -> None:
        self._history_events = history_events
        self._steps = self._work = self._children = 0

    def add(self, work: int, children: int) -> None:
        self._steps += 1
        self._work += work
        self._children += children

    @property
    def is_due(self) -> bool:
        """Continue as new at the next moment that has no call in flight."""
        return self._level >= 1

    @property
    def is_overdue(self) -> bool:
        """Make such a moment."""
        return self._level >= _OVERDUE

    @property
    def _level(self) -> float:
        info = workflow.info()
        return max(
            # The history's length is updated only between workflow tasks, and each step adds an event to it.
            max(info.get_current_history_length(), self._steps) / self._history_events,
            info.get_current_history_size() / _HISTORY_BYTES,
            self._children / _CHILDREN,
            self._work / _WORK,
        )
