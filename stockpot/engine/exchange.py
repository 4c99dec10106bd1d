"""What the store does with keyed events, for runs on a virtual clock."""

from collections.abc import Callable
from dataclasses import dataclass

from stockpot.engine.messages import KeyedEventArrived
from stockpot.engine.step import Journal, KeyedEvent
from stockpot.events import KEYED_EVENT_LIFETIME

_Wait = tuple[str, str]
"""The id of its run, and its key."""


@dataclass
class _Sent:
    event: KeyedEvent
    at: float
    holders: int = 0


class Exchange:
    def __init__(self, tell: Callable[[str, KeyedEventArrived], None]) -> None:
        """`tell` is given the id of a run."""
        self._tell = tell
        self._open: dict[_Wait, tuple[str | None, str]] = {}
        self._held: dict[_Wait, _Sent] = {}
        self._kept: list[_Sent] = []

    def send(self, event: KeyedEvent, now: float) -> None:
        self._offer([_Sent(event, now)], now)

    def record(self, journal: Journal) -> None:
        for opened in journal.opened_waits:
            if opened.wait.event_key is not None and opened.key not in journal.closed_waits:
                self._open[journal.run_id, opened.key] = (opened.wait.event, opened.wait.event_key)
        for key in journal.closed_waits:
            self._open.pop((journal.run_id, key), None)
            if (sent := self._held.pop((journal.run_id, key), None)) and key in journal.unheard:
                sent.holders -= 1
                self._kept += [] if sent.holders else [sent]
        self._offer([_Sent(event, journal.time) for event in journal.emitted], journal.time)

    def _offer(self, new: list[_Sent], now: float) -> None:
        """A new event goes to all that wait for it, and one that was kept to the first."""
        answered: list[_Wait] = []
        for sent in [*sorted(self._kept, key=lambda each: each.at), *new] if self._open else ():
            waiting = [wait for wait, topic in self._open.items() if topic == (sent.event.name, sent.event.key)]
            for wait in (waiting if sent in new else waiting[:1]) if now - sent.at < KEYED_EVENT_LIFETIME else ():
                del self._open[wait]
                self._held[wait], sent.holders = sent, sent.holders + 1
                answered.append(wait)
        self._kept = [sent for sent in (*self._kept, *new) if not sent.holders]
        for run_id, key in answered:
            if told := self._held.get((run_id, key)):
                self._tell(run_id, KeyedEventArrived(key, told.event.id, told.event.payload, told.at))
