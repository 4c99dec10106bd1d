"""Runs a function in a process of its own, so that a crash, an endless loop or a memory bomb costs only that call."""

import asyncio
import os
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import Pipe

import pydantic_core

from stockpot.apart.child import ERROR, LOG, LONGEST_MESSAGE, RESULT
from stockpot.context import Level
from stockpot.errors import ComponentError, LimitExceeded, StockpotError
from stockpot.values import Json, limits, loads

Log = Callable[[str, Level], None]

_PASSED_ON = ("PATH", "LANG", "PYTHONPATH", "PYTHONHOME", "LD_LIBRARY_PATH", "TMPDIR")
_START = "import sys; from stockpot.apart.child import main; main(int(sys.argv[1]))"
_SECONDS_TO_START = 120
_SECONDS_BETWEEN_LOOKS = 0.05
_IDLE_SECONDS = 60
_MOST_KEPT_MEMORY = 400 * limits.MIB
_SIGNS_OF_NO_MEMORY = (
    "memory allocation",
    "out of memory",
    "bad_alloc",
    "cannot allocate memory",
    "memoryerror",
    "javascript invalid size",
)


class TooSlow(LimitExceeded):
    """The job was ended for taking longer than its seconds."""


class OutOfMemory(LimitExceeded):
    pass


class Crashed(StockpotError):
    """The process died. The message has how, and the last that it said."""

    code = "component_error"


@dataclass(frozen=True)
class Job:
    function: str
    """`module:name`. It gets the arguments as keywords, and returns a value or that value's JSON as bytes."""
    arguments: dict[str, Json]
    seconds: float
    """By the clock, from when the process has imported the module."""
    memory: int


class Pool:
    """Processes start when they are needed, and leave after a minute without work. Any thread or loop may use it.

    A `StockpotError` of the job comes out as a `ComponentError` with the same code. With `grace`, a job that is to
    stop gets a `KeyboardInterrupt` that many seconds before it is killed.
    """

    def __init__(self, name: str, size: int, *, grace: float = 0) -> None:
        # On Linux a child dies with the thread that started it, so only these lasting threads do.
        self._threads = ThreadPoolExecutor(size, name)
        self.size, self._grace = size, grace
        self._idle: list[_Process] = []
        self._lock = threading.Lock()
        self._is_tidying = False

    async def run(self, job: Job, log: Log | None = None) -> Json:
        """If this is canceled, the process is gone by the time it says so. `log` is called on another thread."""
        stop = threading.Event()
        running = self._threads.submit(self._run, job, log, stop)
        result = asyncio.wrap_future(running)
        try:
            return await asyncio.shield(result)
        except asyncio.CancelledError:
            stop.set()
            running.cancel()
            await asyncio.gather(result, return_exceptions=True)
            raise

    def call(self, job: Job, log: Log | None = None) -> Json:
        """The same, from a plain function."""
        return self._threads.submit(self._run, job, log, threading.Event()).result()

    def _run(self, job: Job, log: Log | None, stop: threading.Event) -> Json:
        process = self._take()
        try:
            kind, content = process.do(job, log, stop)
        except BaseException:
            process.end(self._grace)
            raise
        if kind in (RESULT, ERROR) and process.is_worth_keeping:
            self._keep(process)
        else:
            process.end()
        if kind == RESULT:
            return loads(content)
        raise ComponentError(**loads(content)) if kind == ERROR else _out_of_memory(job)

    def _take(self) -> "_Process":
        with self._lock:
            while self._idle:
                if (process := self._idle.pop()).is_alive:
                    return process
                process.end()
        return _Process()

    def _keep(self, process: "_Process") -> None:
        with self._lock:
            self._idle.append(process)
            if not self._is_tidying:
                self._is_tidying = True
                threading.Thread(target=self._tidy, daemon=True).start()

    def _tidy(self) -> None:
        while True:
            time.sleep(_IDLE_SECONDS / 4)
            with self._lock:
                while self._idle and time.monotonic() - self._idle[0].used_at > _IDLE_SECONDS:
                    self._idle.pop(0).end()
                if not self._idle:
                    self._is_tidying = False
                    return


class _Process:
    def __init__(self) -> None:
        self._line, theirs = Pipe()
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115
        self._imported: set[str] = set()
        self.used_at = time.monotonic()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=self._complaints,
                stderr=self._complaints,
                env={name: os.environ[name] for name in _PASSED_ON if name in os.environ} | {"TZ": "UTC"},
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is for the worker, which lets its calls finish
            )
        self._news = select.poll()
        self._news.register(self._line, select.POLLIN)

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    @property
    def is_worth_keeping(self) -> bool:
        import psutil

        with suppress(psutil.Error):
            return psutil.Process(self._process.pid).memory_info().rss < _MOST_KEPT_MEMORY
        return False

    def do(self, job: Job, log: Log | None, stop: threading.Event) -> tuple[bytes, bytes]:
        if (module := job.function.partition(":")[0]) not in self._imported:
            loading = Job("stockpot.apart.child:load", {"module": module}, _SECONDS_TO_START, 8 * 1024 * limits.MIB)
            if (answer := self._ask(loading, log, stop))[0] != RESULT:
                return answer
            self._imported.add(module)
        return self._ask(job, log, stop)

    def _ask(self, job: Job, log: Log | None, stop: threading.Event) -> tuple[bytes, bytes]:
        request = {"job": job.function, "arguments": job.arguments, "seconds": job.seconds, "memory": job.memory}
        try:
            self._line.send_bytes(pydantic_core.to_json(request))
            deadline = time.monotonic() + job.seconds
            while not stop.is_set() and time.monotonic() < deadline:
                if not self._news.poll(1000 * _SECONDS_BETWEEN_LOOKS):
                    continue
                message = self._line.recv_bytes(LONGEST_MESSAGE)
                if message[:1] != LOG:
                    self.used_at = time.monotonic()
                    return message[:1], message[1:]
                if log:
                    log(*loads(message[1:]))
        except (EOFError, OSError):
            raise self._cause_of_death(job) from None
        raise _too_slow(job)

    def _cause_of_death(self, job: Job) -> StockpotError:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        status = self._process.returncode
        self._complaints.seek(max(self._complaints.seek(0, os.SEEK_END) - 20_000, 0))
        said = self._complaints.read().decode(errors="replace").strip()
        if status == -signal.SIGXCPU:
            return _too_slow(job)
        if any(sign in said.lower() for sign in _SIGNS_OF_NO_MEMORY):
            return _out_of_memory(job)
        how = signal.strsignal(-status) if status and status < 0 else f"status {status}"
        return Crashed(f"The process that did the work ended ({how}). {said[-500:]}".strip())

    def end(self, grace: float = 0) -> None:
        self._line.close()
        if grace:
            self._process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(grace)
        self._process.kill()
        self._process.wait()
        self._complaints.close()


def _too_slow(job: Job) -> TooSlow:
    return TooSlow(f"The work takes longer than the limit of {job.seconds:g} s.")


def _out_of_memory(job: Job) -> OutOfMemory:
    return OutOfMemory(f"The work needs more than the limit of {job.memory // limits.MIB:,} MiB of memory.")
