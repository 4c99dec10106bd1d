import asyncio
from types import SimpleNamespace

from stockpot.temporal.pacing import PacedSlots


def all_that_are_free(slots):
    return [SimpleNamespace(permit=permit) for permit in iter(lambda: slots.try_reserve_slot(None), None)]


async def test_tasks_are_fetched_only_a_little_ahead_of_their_start():
    slots = PacedSlots(200)
    fetched = all_that_are_free(slots)
    waiting = asyncio.create_task(slots.reserve_slot(None))

    await asyncio.to_thread(slots.mark_slot_used, fetched[0])

    assert await asyncio.wait_for(waiting, 60)
    assert (len(fetched), all_that_are_free(slots)) == (16, [])


async def test_a_slot_is_taken_until_it_is_released():
    slots = PacedSlots(2)
    running, unused = all_that_are_free(slots)
    slots.mark_slot_used(running)
    assert not all_that_are_free(slots)

    for each in (running, unused):
        slots.release_slot(each)

    assert len(all_that_are_free(slots)) == 2
