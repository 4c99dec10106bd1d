"""JSON-RPC with `codex app-server`, a message a line."""

import asyncio
import itertools
import json
import logging
from collections.abc import Awaitable, Callable

from runner.backends.program import Program
from stockpot.errors import StockpotError
from stockpot.values import Json

_log = logging.getLogger(__name__)
_LONGEST_LINE = 64 * 2**20


class RpcError(StockpotError):
    """A request was answered with an error."""


class Gone(StockpotError):
    """Codex has ended, or no longer answers."""


class Rpc:
    def __init__(
        self,
        program: Program,
        notified: Callable[[str, Json], None],
        asked: Callable[[str, Json], Awaitable[Json]],
    ) -> None:
        self._program = program
        self._notified = notified
        self._asked = asked
        self._ids = itertools.count(1)
        self._replies: dict[int, asyncio.Future[Json]] = {}
        self._answering: dict[int | str, asyncio.Task[None]] = {}
        self.ended = asyncio.create_task(self._read())
        """Gives the reason, once all that Codex wrote has been handled."""

    async def request(self, method: str, params: Json, timeout: float = 60) -> Json:
        number = next(self._ids)
        reply = self._replies[number] = asyncio.get_running_loop().create_future()
        try:
            self._send({"id": number, "method": method, "params": params})
            await asyncio.wait([reply, self.ended], timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
        finally:
            del self._replies[number]
        if not reply.done():
            raise Gone(
                self.ended.result() if self.ended.done() else f"Codex left `{method}` unanswered for {timeout} s."
            )
        if "error" in reply.result():
            raise RpcError(f"Codex refused `{method}`: {reply.result()['error']['message']}")
        return reply.result()["result"]

    def notify(self, method: str) -> None:
        self._send({"method": method})

    def drop_questions(self) -> None:
        for task in self._answering.values():
            task.cancel()

    async def close(self, grace: float) -> None:
        await self._program.end(grace)
        await asyncio.wait([self.ended], timeout=5)

    def _send(self, message: Json) -> None:
        if not self._program.stdin.is_closing():
            self._program.stdin.write(json.dumps(message).encode() + b"\n")

    async def _read(self) -> str:
        last_words = asyncio.create_task(self._program.last_words())
        problem = "Codex has ended."
        try:
            while line := await self._line():
                self._receive(line)
                # Reading from a full buffer never yields, and the runner has a lease to renew.
                await asyncio.sleep(0)
        except Exception as error:
            _log.exception("A message from Codex could not be handled.")
            problem = f"Codex was ended over a message that could not be handled: {error!r}."
        self.drop_questions()
        await asyncio.gather(self._program.end(grace=1), self._discard_the_rest())
        return f"{problem} {await last_words}"

    async def _line(self) -> bytes:
        """Lines can be megabytes long, but raising the stream's limit would let it read as far ahead of us."""
        stdout, line = self._program.stdout, bytearray()
        while len(line) < _LONGEST_LINE:
            try:
                return bytes(line + await stdout.readuntil())
            except asyncio.LimitOverrunError as overrun:
                line += await stdout.readexactly(overrun.consumed)
            except asyncio.IncompleteReadError:
                return b""
        raise ValueError(f"It is longer than {_LONGEST_LINE} bytes")

    async def _discard_the_rest(self) -> None:
        """asyncio reports no exit while a pipe is full."""
        while await self._program.stdout.read(2**16):
            pass

    def _receive(self, line: bytes) -> None:
        # A wrapper in the profile's `command` may print lines of its own.
        if not line.startswith(b"{"):
            return
        message = json.loads(line)
        method, params, number = message.get("method"), message.get("params") or {}, message.get("id")
        if method is None:
            if number in self._replies:
                self._replies[number].set_result(message)
        elif number is not None:
            self._answering[number] = asyncio.create_task(self._answer(number, method, params))
            self._answering[number].add_done_callback(lambda _: self._answering.pop(number))
        elif method == "serverRequest/resolved":
            if task := self._answering.get(params["requestId"]):
                task.cancel()
        else:
            self._notified(method, params)

    async def _answer(self, number: int | str, method: str, params: Json) -> None:
        """Codex waits for ever on a request that gets no reply."""
        try:
            self._send({"id": number, "result": await self._asked(method, params)})
        except RpcError as error:
            self._send({"id": number, "error": {"code": -32601, "message": error.message}})
        except Exception:
            _log.exception("Codex's request `%s` could not be answered.", method)
            self._send({"id": number, "error": {"code": -32603, "message": "The runner failed to answer."}})
