"""Tunes Python's garbage collector, and the allocator beneath it, for a server."""

import asyncio
import ctypes
import gc
import platform
import time
from typing import NoReturn

from stockpot.values.limits import MIB

_SHARE_OF_THE_TIME = 0.01
_M_MMAP_THRESHOLD = -3


def settle() -> None:
    """Call once started. Each full collection would otherwise walk every imported module, for tens of milliseconds."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)
    if platform.libc_ver()[0] == "glibc":
        # Left alone, this rises to the largest buffer so far, and each thread keeps those that it has freed.
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, MIB)


async def keep_collecting(seconds: float = 1) -> NoReturn:
    """Python goes by the number of objects, and an ended workflow is a small cycle that may hold many megabytes."""
    spent = 0.0
    while True:
        await asyncio.sleep(max(seconds, spent / _SHARE_OF_THE_TIME))
        began = time.thread_time()
        gc.collect()
        spent = time.thread_time() - began
