"""What SQLite lacks: a way for one process to tell the others of a commit. Each listener has a named pipe."""

import asyncio
import errno
import os
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from stockpot.store.dialect import Listener, notice_of, runs_in


class Pipes:
    """A notice is only a hint: a listener that misses one finds out at its next poll."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._own: dict[str, Callable[[Collection[str]], object]] = {}
        """By the name of its pipe, a shorter way to each listener in this process."""

    def notify(self, run_ids: Collection[str]) -> None:
        with suppress(OSError, RuntimeError):  # the second is from a loop that has closed
            for name in os.listdir(self._folder):  # noqa: PTH208
                if tell := self._own.get(name):
                    tell(run_ids)
                elif name.endswith(".pipe"):
                    _write(self._folder / name, f"{notice_of(run_ids)}\n".encode())

    async def listen(self, listener: Listener) -> None:
        draft, loop = self._folder / uuid.uuid4().hex, asyncio.get_running_loop()
        try:
            self._folder.mkdir(exist_ok=True)
            os.mkfifo(draft)
            # Also open for writing, so that it never reads as closed. It gets its name only once it has a reader.
            descriptor = os.open(draft, os.O_RDWR | os.O_NONBLOCK)
            pipe = draft.rename(draft.with_suffix(".pipe"))
        except OSError:
            return

        def answer() -> None:
            for notice in os.read(descriptor, 1 << 16).decode(errors="replace").splitlines():
                listener(runs_in(notice))

        loop.add_reader(descriptor, answer)
        self._own[pipe.name] = lambda run_ids: loop.call_soon_threadsafe(listener, run_ids)
        try:
            await asyncio.Future()
        finally:
            del self._own[pipe.name]
            loop.remove_reader(descriptor)
            pipe.unlink(missing_ok=True)
            os.close(descriptor)


def _write(pipe: Path, notice: bytes) -> None:
    try:
        descriptor = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
    except OSError as error:
        if error.errno == errno.ENXIO:  # its process has died
            pipe.unlink(missing_ok=True)
        return
    with suppress(OSError):
        os.write(descriptor, notice)
    os.close(descriptor)
