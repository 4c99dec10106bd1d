"""The faults. Each is a generator that yields while it waits, so that one thread can have several under way."""

import signal
import time

from tests.chaos.ledger import Outage


class Faults:
    """Also the supervisor, which starts again whatever has died by itself."""

    def __init__(self, cluster, ledger):
        self._cluster, self._ledger = cluster, ledger
        self._under_way = {}
        self._is_alone = False

    @property
    def is_calm(self):
        return not self._under_way

    def can_begin(self, fault):
        # A process that is still starting has no work to lose, so its next fault waits.
        return self.is_calm or not (fault.is_alone or self._is_alone or fault.target in self._under_way)

    def begin(self, fault, when_over):
        self._is_alone = fault.is_alone
        self._under_way[fault.target] = self._recorded(fault, when_over)

    def advance(self):
        for name, process in self._cluster.processes.items():
            if name not in self._under_way and process.poll() is not None:
                self._ledger.mishaps.append(f"{name} ended with status {process.returncode}")
                self._under_way[name] = self._revive(name)
        for name, steps in list(self._under_way.items()):
            try:
                next(steps)
            except StopIteration:
                del self._under_way[name]

    def _recorded(self, fault, when_over):
        outage = Outage(fault.kind, fault.target, time.time())
        self._ledger.outages.append(outage)
        yield from getattr(self, f"_{fault.kind}")(fault.target, fault.seconds)
        outage.ended = time.time()
        when_over(fault)

    def _kill(self, process, seconds):
        self._cluster.kill(process)
        yield from _pause(seconds)
        yield from self._revive(process)

    def _freeze(self, process, seconds):
        self._cluster.send_signal(process, signal.SIGSTOP)
        yield from _pause(seconds)
        self._cluster.send_signal(process, signal.SIGCONT)

    def _cut(self, link, seconds):
        """Silence at first. Then the connections break, and what was on its way is gone."""
        self._cluster.send_signal(link, signal.SIGSTOP)
        yield from _pause(seconds)
        yield from self._kill(link, 0.5)

    def _loss(self, temporal, seconds):
        self._cluster.lose_temporal()
        yield from _pause(seconds)
        yield from self._revive(temporal)
        yield from self._operate("db", "recover")

    def _upgrade(self, part, _):
        if part == "schema":
            self._cluster.release = {}
            yield from self._operate("db", "upgrade")
        elif part != "end":
            self._cluster.send_signal(part, signal.SIGTERM)
            yield from _until_ended(self._cluster.processes[part])
            yield from self._revive(part)

    def _revive(self, name):
        """A process may give up on starting because something that it needs is down."""
        self._cluster.start(name)
        while not self._cluster.is_ready(name):
            yield from _pause(0.2)
            if self._cluster.processes[name].poll() is not None:
                self._cluster.start(name)

    def _operate(self, *arguments):
        process = self._cluster.operate(*arguments)
        yield from _until_ended(process)
        if process.returncode:
            self._ledger.mishaps.append(f"`stockpot {' '.join(arguments)}` failed: {process.log.read_text()}")


def _pause(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        yield


def _until_ended(process):
    while process.poll() is None:
        yield
