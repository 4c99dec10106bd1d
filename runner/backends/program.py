"""A backend's program: started in a clean environment, and ended together with all that it started."""

import asyncio
import os
import socket
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from runner.backends.base import CannotStart, Setup

_REAPER = Path(__file__).with_name("reaper.py")
_BASICS = ("PATH", "LANG", "LC_ALL", "LC_CTYPE", "TZ", "SSL_CERT_FILE", "SSL_CERT_DIR")
_LAST_WORDS = 2_000


def environment(setup: Setup, **folders: Path) -> dict[str, str]:
    """The runner's own environment holds its token and perhaps the operator's keys, so only the basics pass."""
    folders = {"HOME": setup.scratch / "home", "TMPDIR": setup.scratch / "tmp", **folders}
    for folder in folders.values():
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return {
        # First, so that a secret with a name like PATH cannot undo what the operator and the adapter set.
        **setup.secrets,
        "PATH": os.defpath,
        "LANG": "C.UTF-8",
        **{name: os.environ[name] for name in _BASICS if name in os.environ},
        **{name: str(folder) for name, folder in folders.items()},
        **setup.profile.env,
    }


class Program:
    def __init__(self, reaper: Process, lifeline: asyncio.StreamWriter) -> None:
        assert reaper.stdin and reaper.stdout and reaper.stderr
        self.stdin, self.stdout, self.stderr = reaper.stdin, reaper.stdout, reaper.stderr
        self._reaper = reaper
        self._lifeline = lifeline

    @classmethod
    async def start(cls, command: Sequence[str], folder: Path, env: dict[str, str]) -> Self:
        ours, theirs = socket.socketpair()
        report, lifeline = await asyncio.open_connection(sock=ours)
        try:
            with theirs:
                reaper = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-I", "-S", str(_REAPER), str(theirs.fileno()), *command),
                    stdin=PIPE,
                    stdout=PIPE,
                    stderr=PIPE,
                    cwd=folder,
                    env=env,
                    pass_fds=[theirs.fileno()],
                    # It has to outlive a signal to the runner's process group.
                    start_new_session=True,
                )
        except BaseException as error:
            lifeline.close()
            if isinstance(error, OSError | ValueError):
                raise CannotStart(f"`{command[0]}` cannot be started: {error}.") from None
            raise
        program = cls(reaper, lifeline)
        try:
            if (problem := await report.readline()) != b"\n":
                reason = problem.decode(errors="replace").strip() or await program.last_words()
                raise CannotStart(f"`{command[0]}` cannot be started: {reason}. Check the backend's `command`.")
        except BaseException:
            await program.end()
            raise
        return program

    async def wait(self) -> int:
        """The exit code, once nothing that it started is left either."""
        code = await self._reaper.wait()
        self._lifeline.close()
        return code

    async def end(self, grace: float = 0) -> None:
        """With `grace`, it first has that many seconds to leave by itself at the end of its input."""
        try:
            self.stdin.close()
            with suppress(TimeoutError):
                await asyncio.wait_for(self.wait(), grace)
        finally:
            self._lifeline.close()
        # A process that the kernel holds up, or that has changed its user, must not hold up the runner.
        with suppress(TimeoutError):
            await asyncio.wait_for(self.wait(), 10)

    async def last_words(self) -> str:
        """Drain its standard error until it ends, and then say how it did."""
        tail = b""
        while chunk := await self.stderr.read(2**16):
            tail = (tail + chunk)[-_LAST_WORDS:]
        if len(tail) == _LAST_WORDS:
            # The cut may have gone through a secret, whose other half no scrubber would know.
            tail = tail.partition(b"\n")[2]
        return f"It exited with code {await self.wait()}. {tail.decode(errors='replace').strip()}".strip()
