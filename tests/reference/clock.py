"""Coroutines on a virtual clock, which notices when the order of two things at one instant would matter."""

import heapq
import itertools
from collections import defaultdict, deque
from contextlib import contextmanager


class Signal:
    """Happens at most once."""

    def __init__(self, clock):
        self.clock, self.is_set, self.value = clock, False, None
        self.past, self.rang_at, self.waiting = 0, None, []

    def set(self, value=None):
        if not self.is_set:
            self.is_set, self.value, self.past = True, value, self.clock.past
            for task, signals in self.waiting:
                self.clock.wake(task, signals, self)


class Task:
    def __init__(self, coroutine, past, done):
        self.coroutine, self.past, self.done, self.awaits = coroutine, past, done, None


class First:
    """Awaiting it gives the first of the signals to be set."""

    def __init__(self, *signals):
        self.signals = signals

    def __await__(self):
        return (yield self.signals)


class Clock:
    def __init__(self):
        self.now = 0.0
        self.past = 0
        """A bit for each mark that has led to what is running now."""
        self.has_tie = False
        self._ready, self._alarms = deque(), []
        self._numbers = itertools.count()
        self._uses = defaultdict(list)

    def signal(self):
        return Signal(self)

    def after(self, seconds, signal=None):
        """A signal that is set in so many seconds. With None, that is never."""
        signal = signal or Signal(self)
        if seconds == 0:
            signal.set()
        elif seconds is not None:
            heapq.heappush(self._alarms, (self.now + seconds, next(self._numbers), signal, self.past))
        return signal

    def spawn(self, coroutine):
        """Gives the signal of its end."""
        task = Task(coroutine, self.past, Signal(self))
        self._ready.append((task, None))
        return task.done

    def mark(self):
        bit = 1 << next(self._numbers)
        self.past |= bit
        return bit

    @contextmanager
    def aside(self):
        """What happens in here need not come before what follows."""
        past = self.past
        yield
        self.past = past

    def use(self, thing, *, changes=False):
        """Two uses at one instant are a tie if one of them changes the thing, and neither has led to the other."""
        uses = self._uses[thing]
        self.has_tie |= any((changes or changed) and not self.past & bit for bit, changed in uses)
        uses.append((self.mark(), changes))

    def wake(self, task, signals, winner):
        if task.awaits is signals:
            task.awaits = None
            self._ready.append((task, (signals, winner)))

    def run(self):
        while self._ready or self._alarms:
            if self._ready:
                self._resume(*self._ready.popleft())
            else:
                self._ring()

    def _ring(self):
        self.now = self._alarms[0][0]
        self._uses.clear()
        while self._alarms and self._alarms[0][0] == self.now:
            *_, signal, self.past = heapq.heappop(self._alarms)
            signal.rang_at = self.now
            signal.set()

    def _resume(self, task, wakening):
        self.past = task.past
        signals, winner = wakening or ((), None)
        try:
            while winner or not signals:
                if winner:
                    self.past |= winner.past
                    self.has_tie |= sum(signal.rang_at == self.now for signal in signals) > 1
                signals = task.coroutine.send(winner)
                winner = next((signal for signal in signals if signal.is_set), None)
        except StopIteration as end:
            task.done.set(end.value)
        else:
            task.past, task.awaits = self.past, signals
            for signal in signals:
                signal.waiting.append((task, signals))
