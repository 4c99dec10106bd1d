import asyncio
import gc
import weakref

from stockpot.process.background import in_background
from stockpot.process.memory import keep_collecting


class Cycle:
    def __init__(self):
        self.itself = self


async def test_a_cycle_that_has_grown_old_is_freed_with_no_help_from_new_objects():
    cycle, is_freed = Cycle(), asyncio.Event()
    weakref.finalize(cycle, asyncio.get_running_loop().call_soon_threadsafe, is_freed.set)
    gc.collect()
    del cycle

    async with in_background(keep_collecting(0.01)):
        assert await asyncio.wait_for(is_freed.wait(), 120)
