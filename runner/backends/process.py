"""The `process` adapter: each turn runs the profile's command once, with the text on its standard input."""

import asyncio
import codecs
import os
import shlex
import shutil
import uuid

from runner.backends.base import CannotStart, Setup, TurnResult
from runner.backends.program import Program, environment
from runner.backends.supervised import Supervised

_CHUNK = 2**16
ANSWER_LIMIT = 2**15
"""Characters, from the end of standard output."""


class ProcessBackend(Supervised):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._program: Program | None = None

    async def start(self) -> None:
        name = self.setup.profile.command[0]
        path = environment(self.setup)["PATH"]
        if not shutil.which(self.setup.workspace / name if os.sep in name else name, path=path):
            raise CannotStart(f"`{name}` does not exist or is not executable. Check the backend's `command`.")

    async def _run(self, text: str) -> TurnResult:
        command, host = self.setup.profile.command, self.setup.host
        program = self._program = await Program.start(command, self.setup.workspace, environment(self.setup))
        call_id = f"call_{uuid.uuid4().hex}"
        call = {"callId": call_id, "tool": "command", "command": shlex.join(command)}
        host.emit("tool_call", status="started", **call)
        program.stdin.write(text.encode(errors="replace"))
        program.stdin.close()
        output = asyncio.gather(self._stream(program.stdout, call_id), self._stream(program.stderr, call_id))
        try:
            code = await program.wait()
        except asyncio.CancelledError:
            await program.end()
            await asyncio.wait([output], timeout=1)
            host.emit("tool_call", status="failed", **call)
            raise
        answer, _ = await output
        host.emit("tool_call", status="failed" if code else "completed", exitCode=code, **call)
        if answer.strip():
            host.emit("assistant_message", text=answer.rstrip("\n"))
        if code:
            return TurnResult("failed", f"`{command[0]}` exited with code {code}.", "task-failed")
        return TurnResult("completed")

    async def _ask_to_stop(self) -> None:
        assert self._work
        self._work.cancel()

    async def _end(self) -> None:
        if self._program:
            await self._program.end()

    async def _stream(self, stream: asyncio.StreamReader, call_id: str) -> str:
        """Emit all of it, and give its end."""
        decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        tail, length, ended = "", 0, False
        while not ended:
            chunk = await stream.read(_CHUNK)
            ended = not chunk
            if text := decoder.decode(chunk, final=ended):
                self.setup.host.emit("command_output", callId=call_id, text=text)
                tail, length = (tail + text)[-ANSWER_LIMIT:], length + len(text)
        return self._without_half_a_secret(tail) if length > ANSWER_LIMIT else tail

    def _without_half_a_secret(self, tail: str) -> str:
        """The scrubber knows only whole secrets, and the cut may have gone through one."""
        ends = (secret[at:] for secret in self.setup.secrets.values() for at in range(1, len(secret)))
        return tail[max((len(end) for end in ends if tail.startswith(end)), default=0) :]
