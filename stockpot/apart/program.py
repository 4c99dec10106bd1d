"""Another maker's program, which is ended together with all that it started."""

import asyncio
import socket
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from stockpot.errors import StockpotError

_REAPER = Path(__file__).with_name("reaper.py")
_LAST_WORDS = 2_000


class NotStarted(StockpotError):
    """Its message is only the reason."""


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
                    # It has to outlive a signal to this process's group.
                    start_new_session=True,
                )
        except BaseException as error:
            lifeline.close()
            if isinstance(error, OSError | ValueError):
                raise NotStarted(str(error)) from None
            raise
        program = cls(reaper, lifeline)
        try:
            if (problem := await report.readline()) != b"\n":
                raise NotStarted(problem.decode(errors="replace").strip() or await program.last_words())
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
        # A process that the kernel holds up, or that has changed its user, must not hold up this one.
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
