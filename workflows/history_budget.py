"""Keeps an execution well within Temporal's limits, by telling when it should continue as new.

Calls cannot follow a run into its next execution, so while one is in flight the run does less and less.
"""

from temporalio import workflow

from stockpot.values.limits import MIB
from stockpot.wire.protocol import BLOB_THRESHOLD
from workflows.bookkeeping import end_task
from workflows.inbox import Inbox

_HISTORY_BYTES = 2.5 * MIB
_CHILDREN = 400  # Temporal allows 2,000 pending at a time
_WORK = 3_000_000  # what a worker that takes the run over would have to replay: a second or two
_OVERDUE = 3
_EVENTS_WHILE_OVERDUE = 5_000
_MOST_EVENTS, _MOST_BYTES, _MOST_SIGNALS = 45_000, 30 * MIB, 5_000
_MESSAGE_BYTES = 3.5 * MIB  # a workflow task's commands must fit one gRPC message of 4 MB
_BYTES_A_TASK = 1.5 * MIB
_AN_EVENT = 500
_A_RESULT = BLOB_THRESHOLD + 8 * 1024  # with the message of a failure


class HistoryBudget:
    def __init__(self, history_events: int, inbox: Inbox) -> None:
        self._history_events, self._inbox = history_events, inbox
        self._steps = self._work = self._children = 0
        self._task = self._task_bytes = 0

    def add(self, work: int, children: int) -> None:
        self._steps += 1
        self._work += work
        self._children += children

    async def make_room(self, size: int) -> None:
        """For a payload that goes into the history."""
        self.count(size)
        if self._bytes_of_this_task > _BYTES_A_TASK:
            await end_task("more follows")

    def count(self, size: int) -> None:
        self._task_bytes = self._bytes_of_this_task + _AN_EVENT + (size if size < BLOB_THRESHOLD else 0)
        self._task = workflow.info().get_current_history_length()

    @property
    def room_for_local_calls(self) -> int:
        """Their results go with this task's commands, and each may be as large as a payload in history gets."""
        return max(int((_MESSAGE_BYTES - self._bytes_of_this_task) // _A_RESULT), 0)

    @property
    def _bytes_of_this_task(self) -> int:
        return self._task_bytes if self._task == workflow.info().get_current_history_length() else 0

    @property
    def is_due(self) -> bool:
        """Continue as new at the next moment that has no call in flight."""
        return self._steps > 0 and self._level >= 1

    @property
    def is_overdue(self) -> bool:
        """Make such a moment, by starting no node."""
        return self._level >= _OVERDUE

    @property
    def is_full(self) -> bool:
        """Leave the inbox and the timers until then, too. The store sees to it that no answer loses by that."""
        most_events = _OVERDUE * self._history_events + _EVENTS_WHILE_OVERDUE
        return self._events >= most_events or workflow.info().get_current_history_size() >= _OVERDUE * _HISTORY_BYTES

    @property
    def is_spent(self) -> bool:
        """Give the calls up, to be repeated. Only signals sent by hand can bring it to this."""
        is_large = self._events >= _MOST_EVENTS or workflow.info().get_current_history_size() >= _MOST_BYTES
        return is_large or self._inbox.signals_by_hand >= _MOST_SIGNALS

    @property
    def _events(self) -> int:
        """The history's length is updated only between workflow tasks, and each step adds an event to it."""
        return max(workflow.info().get_current_history_length(), self._steps)

    @property
    def _level(self) -> float:
        return max(
            self._events / self._history_events,
            workflow.info().get_current_history_size() / _HISTORY_BYTES,
            self._children / _CHILDREN,
            self._work / _WORK,
        )
