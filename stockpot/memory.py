"""Tunes Python's garbage collector for a server."""

import asyncio
import gc
import time
from typing import NoReturn

_SHARE_OF_THE_TIME = 0.01


def settle() -> None:
    """Call once started. Each full collection would otherwise walk every imported module, for tens of milliseconds."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


async def keep_collecting(seconds: float = 1) -> NoReturn:
    """Python goes by the number of objects, and an ended workflow is a small cycle that may hold many megabytes."""
    spent = 0.0
    while True:
        await asyncio.sleep(max(seconds, spent / _SHARE_OF_THE_TIME))
        began = time.thread_time()
        gc.collect()
        spent = time.thread_time() - began
