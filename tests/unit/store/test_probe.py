import asyncio
import queue

import pytest

from stockpot.errors import Unavailable
from stockpot.store.probe import Probe


class Disk:
    """Each check waits to be told its outcome."""

    def __init__(self):
        self.outcomes, self.checks = queue.Queue(), 0
        self.probe = Probe("The disk", self._check)
        self.probe.fresh_for, self.probe.wait, self.probe.patience = 0, 1_000, 1_000

    def _check(self):
        self.checks += 1
        if failure := self.outcomes.get():
            raise Unavailable(failure)


async def test_all_who_ask_at_once_or_soon_after_share_one_check():
    disk = Disk()
    disk.probe.fresh_for = 1_000
    disk.outcomes.put(None)

    await asyncio.gather(*(disk.probe() for _ in range(100)))
    await disk.probe()

    assert disk.checks == 1


async def test_a_slow_check_leaves_the_last_verdict_standing_until_patience_ends():
    disk = Disk()
    disk.outcomes.put(None)
    await disk.probe()
    disk.probe.wait = 0

    await disk.probe()
    disk.probe.patience = 0
    with pytest.raises(Unavailable, match="The disk has not answered for"):
        await disk.probe()

    disk.probe.wait = 1_000
    disk.outcomes.put(None)
    disk.probe.fresh_for = 1_000
    await disk.probe()
    assert disk.checks == 2


async def test_there_is_no_good_verdict_before_the_first_check_ends():
    disk = Disk()
    disk.probe.wait = 0

    with pytest.raises(Unavailable, match="not answered yet"):
        await disk.probe()
    disk.outcomes.put(None)


async def test_one_who_leaves_does_not_end_the_check_for_the_others():
    disk = Disk()
    leaving, staying = asyncio.create_task(disk.probe()), asyncio.create_task(disk.probe())
    await asyncio.sleep(0)
    leaving.cancel()
    disk.outcomes.put("It is full.")

    with pytest.raises(Unavailable, match="full"):
        await staying
