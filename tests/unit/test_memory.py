import asyncio
import gc
import weakref

from stockpot.memory import keep_collecting


class Cycle:
    def __init__(self):
        self.itself = self


async def test_a_cycle_that_has_grown_old_is_freed_with_no_help_from_new_objects():
    collector, is_freed = asyncio.create_task(keep_collecting(0.01)), asyncio.Event()
    await asyncio.sleep(0)
    cycle, loop = Cycle(), asyncio.get_running_loop()
    weakref.finalize(cycle, loop.call_soon_threadsafe, is_freed.set)
    gc.collect()
    del cycle

    try:
        assert await asyncio.wait_for(is_freed.wait(), 120)
    finally:
        collector.cancel()
