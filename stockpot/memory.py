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
    while True:
        began = time.thread_time()
        gc.collect()
        await asyncio.sleep(max(seconds, (time.thread_time() - began) / _SHARE_OF_THE_TIME))
