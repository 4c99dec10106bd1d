"""Stands between a runner or a worker and a program, and ends all that the program started once either of them is gone.

It is a process of its own because a parent that is killed cannot clean up. It is run as a script, with only the
standard library: `reaper.py LIFELINE PROGRAM...`. LIFELINE is a socket's descriptor, and the parent holds the other
end. On it the reaper writes one line, empty or why the program did not start, and then waits for it to close.
"""

import ctypes
import os
import select
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def main(lifeline: int, command: list[str]) -> int:
    # Orphans now become children of this process, whatever session they have moved to.
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    signals = _pipe_for(signal.SIGCHLD, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
    try:
        program = subprocess.Popen(
            command, start_new_session=True, preexec_fn=lambda: _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        )
    except OSError as error:
        os.write(lifeline, f"{error.strerror}\n".encode())
        return 127
    try:
        _let_go_of_the_streams()
        os.write(lifeline, b"\n")
        return _wait(program.pid, lifeline, signals)
    finally:
        _end_everything(program.pid)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def _pipe_for(*numbers: int) -> int:
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    for number in numbers:
        signal.signal(number, lambda *_: None)
    return reader


def _let_go_of_the_streams() -> None:
    """Otherwise the parent would not see the program close them."""
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, 0)
    os.dup2(null, 1)


def _wait(program: int, lifeline: int, signals: int) -> int:
    """The program's exit code, as a shell gives it."""
    while lifeline not in select.select([lifeline, signals], [], [])[0]:
        if set(os.read(signals, 4096)) != {signal.SIGCHLD}:
            break
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == program:
                code = os.waitstatus_to_exitcode(ended[1])
                return code if code >= 0 else 128 - code
    return 128 + signal.SIGKILL


def _end_everything(program: int) -> None:
    """A generation at a time: a child's id cannot pass to a stranger before it is reaped here."""
    with suppress(OSError):
        os.killpg(program, signal.SIGKILL)
    while ended := [child for child in _children() if _kill(child)]:
        for child in ended:
            os.waitpid(child, 0)


def _kill(child: int) -> bool:
    try:
        os.kill(child, signal.SIGKILL)
    except PermissionError:
        return False
    return True


def _children() -> Iterator[int]:
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            if int((process / "stat").read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                yield int(process.name)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2:]))
