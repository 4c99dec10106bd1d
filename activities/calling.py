"""Makes calls in this process, outside an activity of their own, for the engines that run inside activities."""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

from activities.attempt import Work, made_in_place
from stockpot.engine.messages import Outcome
from stockpot.engine.step import Call
from stockpot.process.services import Services

P = ParamSpec("P")
T = TypeVar("T")

_ENGINE_THREADS = 16


class Calling:
    def __init__(self, services: Services, works: Mapping[str, Work]) -> None:
        self.services, self.works = services, works
        self._threads = ThreadPoolExecutor(_ENGINE_THREADS, "engine")

    async def make(self, call: Call) -> Outcome:
        return await made_in_place(call.copy(), self.services, self.works[call.component])

    async def step(self, advance: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """On a thread, since an expression may take seconds, and the event loop has heartbeats to send."""
        return await asyncio.wrap_future(self._threads.submit(advance, *args, **kwargs))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
