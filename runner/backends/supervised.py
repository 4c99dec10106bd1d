"""What the adapters share: an interrupt first asks the agent to stop, and then ends its program."""

import asyncio
from abc import abstractmethod
from contextlib import suppress
from typing import Any

from runner.backends.base import Backend, CannotStart, Refused, Setup, TurnResult

_SECONDS_TO_STOP = 5


class Supervised(Backend):
    """Agents leave commands running when they are told to stop, and only ending the program is sure to end those."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._work: asyncio.Task[TurnResult] | None = None
        self._interrupted = asyncio.Event()
        self._closed = False

    @abstractmethod
    async def _run(self, text: str) -> TurnResult:
        """The turn itself, which starts the program if need be. It can be cancelled at any point."""

    @abstractmethod
    async def _ask_to_stop(self) -> None:
        """Have `_run` return soon, so that the agent can note in its thread how far it got."""

    @abstractmethod
    async def _end(self) -> None:
        """End the program, if there is one."""

    async def turn(self, text: str) -> TurnResult:
        if self._closed:
            return TurnResult("interrupted")
        self._interrupted.clear()
        work = self._work = asyncio.create_task(self._run(text))
        try:
            await until(self._interrupted, work)
            if not self._interrupted.is_set():
                return work.result()
            with suppress(TimeoutError):
                async with asyncio.timeout(_SECONDS_TO_STOP):
                    await self._ask_to_stop()
                    await asyncio.wait([work])
            return TurnResult("interrupted")
        except CannotStart as error:
            return TurnResult("failed", error.message, "backend-crashed")
        finally:
            if self._interrupted.is_set() or not work.done() or work.exception():
                await self._abandon()

    async def interrupt(self) -> None:
        await self._let_the_turn_begin()
        self._interrupted.set()

    async def close(self) -> None:
        self._closed = True
        self._interrupted.set()
        await self._abandon()

    async def _abandon(self) -> None:
        if self._work:
            self._work.cancel()
            await asyncio.gather(self._work, return_exceptions=True)
        await self._end()

    async def _running_turn(self) -> asyncio.Task[TurnResult]:
        await self._let_the_turn_begin()
        if self._work is None or self._work.done() or self._interrupted.is_set():
            raise Refused("No turn is running. Send the text as a new turn.")
        return self._work

    async def _let_the_turn_begin(self) -> None:
        """`turn` may be in a task that has yet to take its first step, and `_run` takes the one after."""
        await asyncio.sleep(0)
        await asyncio.sleep(0)


async def until(event: asyncio.Event, other: asyncio.Future[Any]) -> bool:
    """Wait for whichever is first, and tell whether the event is set."""
    waiting = asyncio.create_task(event.wait())
    try:
        await asyncio.wait([waiting, other], return_when=asyncio.FIRST_COMPLETED)
    finally:
        waiting.cancel()
    return event.is_set()
