"""Checks of what anybody can send have threads of their own, so that they cannot keep callers with a key waiting."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_THREADS = ThreadPoolExecutor(1, "strangers")  # more would only take more of the interpreter from the event loop


async def for_a_stranger(work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    return await asyncio.wrap_future(_THREADS.submit(work, *args, **kwargs))
