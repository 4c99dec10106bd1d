"""Keeps several workers running, each as a `stockpot worker` of its own."""

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing import Pipe

from cli.supervised import LOADED, VARIABLE, Refusal
from stockpot.apart.parent import die_with_parent
from stockpot.errors import BadValue, Unavailable
from stockpot.process.log_labels import label_logs
from stockpot.process.logs import set_up_logging
from stockpot.process.settings import Settings

log = logging.getLogger("supervisor")

_SECONDS_BETWEEN_LOOKS = 0.1
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.5, 30
_SECONDS_OF_A_STEADY_LIFE = 60
_SECONDS_PAST_THE_GRACE = 15
_LAST_PORT = 65_535


def supervise(count: int, settings: Settings, sources: Sequence[str], queue: str) -> None:
    """Until SIGINT or SIGTERM. It raises what keeps the workers from starting."""
    places = [_Place(f"worker-{n}", each) for n, each in enumerate(_commands(count, settings, sources, queue), 1)]
    set_up_logging(settings.log_level, settings.log_format)
    label_logs("supervisor")
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        while not signals:
            for place in places:
                place.tend()
            # One replacement that cannot start, as while the database is away, is no reason to stop the others.
            refusals = [place.refusal for place in places if place.refusal]
            if len(refusals) == count:
                raise _error_of(refusals[0])
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        log.info("Stopping the workers")
    finally:
        _stop([place.worker for place in places if place.worker], settings.shutdown_grace + _SECONDS_PAST_THE_GRACE)


def _commands(count: int, settings: Settings, sources: Sequence[str], queue: str) -> list[list[str]]:
    if count < 1:
        raise BadValue(f"--processes is {count}, but must be 1 or more. One for each core is a good start.")
    # With -P, a `workflows.py` in the working folder does not hide ours.
    command = [sys.executable, "-P", "-m", "cli", "worker", f"--queue={queue}", f"--data={settings.data}"]
    command += [f"--components={source}" for source in sources] + ["--allow-shell"] * settings.allow_shell
    if (first := settings.metrics_port) is None:
        return [command] * count
    if (last := first + count - 1) > _LAST_PORT:
        raise BadValue(
            f"{count} workers need the metrics ports {first} to {last}, but ports end at {_LAST_PORT}. "
            "Choose a lower one with --metrics-port."
        )
    return [[*command, f"--metrics-port={port}"] for port in range(first, last + 1)]


class _Worker:
    def __init__(self, name: str, command: list[str]) -> None:
        self.name, self.began = name, time.monotonic()
        self._line, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                env={**os.environ, VARIABLE: f"{name} {theirs.fileno()}"},
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C would end a worker that is still importing with a traceback
                preexec_fn=die_with_parent,
            )

    @property
    def ending(self) -> str:
        status = self.process.returncode
        how = f"exited with status {status}" if status >= 0 else f"was ended by signal {-status}"
        return f"{self.name} (pid {self.process.pid}) {how}"

    def read_refusal(self) -> Refusal | None:
        """Once it has ended: why it did not start, unless it did."""
        said = None
        with self._line, suppress(EOFError, OSError):
            while self._line.poll():
                said = self._line.recv()
        if isinstance(said, Refusal):
            return said
        return None if said == LOADED else Refusal(f"{self.ending} while it loaded its components.", is_mistake=False)


class _Place:
    """A name and a metrics port, which pass from a worker to its replacement."""

    def __init__(self, name: str, command: list[str]) -> None:
        self._name, self._command = name, command
        self._is_first, self._due, self._pause = True, 0.0, _SHORTEST_PAUSE
        self.worker: _Worker | None = None
        self.refusal: Refusal | None = None
        """Why the place is empty, if its last worker could not start."""

    def tend(self) -> None:
        if self.worker is None and time.monotonic() >= self._due:
            self._start()
        elif self.worker and self.worker.process.poll() is not None:
            ended, self.worker = self.worker, None
            if time.monotonic() - ended.began > _SECONDS_OF_A_STEADY_LIFE:
                self._pause = _SHORTEST_PAUSE
            self._try_again(ended.ending, ended.read_refusal())

    def _start(self) -> None:
        try:
            self.worker, self.refusal = _Worker(self._name, self._command), None
        except OSError as error:
            self._try_again(self._name, Refusal(f"No process can be started: {error}.", is_mistake=False))
        else:
            log.info("Started %s (pid %s)", self._name, self.worker.process.pid)

    def _try_again(self, ending: str, refusal: Refusal | None) -> None:
        if refusal and self._is_first:
            raise _error_of(refusal)
        if refusal:
            log.error("%s could not start. Trying again in %g s. %s", self._name, self._pause, refusal.message)
        else:
            log.warning("%s. Replacing it in %g s", ending, self._pause)
        self._is_first, self.refusal = False, refusal
        self._due, self._pause = time.monotonic() + self._pause, min(self._pause * 2, _LONGEST_PAUSE)


def _error_of(refusal: Refusal) -> BadValue | Unavailable:
    return BadValue(refusal.message) if refusal.is_mistake else Unavailable(refusal.message)


def _stop(workers: Sequence[_Worker], patience: float) -> None:
    deadline = time.monotonic() + patience
    for worker in workers:
        worker.process.terminate()
    for worker in workers:
        try:
            worker.process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            log.warning("Killing %s, which did not stop within %g s", worker.name, patience)
            worker.process.kill()
            worker.process.wait()
