import asyncio
from types import SimpleNamespace

import pytest

from stockpot.temporal.pacing import PacedSlots

WORKFLOW, ACTIVITY = SimpleNamespace(slot_type="workflow"), SimpleNamespace(slot_type="activity")


def all_that_are_free(slots, kind=WORKFLOW):
    return [
        SimpleNamespace(permit=permit, slot_info=None) for permit in iter(lambda: slots.try_reserve_slot(kind), None)
    ]


async def test_tasks_are_fetched_only_a_little_ahead_of_their_start():
    slots = PacedSlots(200)
    fetched = all_that_are_free(slots)
    waiting = asyncio.create_task(slots.reserve_slot(WORKFLOW))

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


@pytest.mark.parametrize(("capacity", "ahead"), [(1, 1), (6, 1), (48, 4), (200, 16), (10_000, 16)])
async def test_a_small_worker_asks_for_fewer_activities_at_a_time_and_still_fills_up(capacity, ahead):
    slots, rounds = PacedSlots(capacity), []
    while fetched := all_that_are_free(slots, ACTIVITY):
        rounds.append(len(fetched))
        for each in fetched:
            slots.mark_slot_used(each)

    assert (max(rounds), sum(rounds)) == (ahead, capacity)


async def test_a_batch_takes_a_slot_for_each_of_its_calls():
    slots = PacedSlots(4)

    with slots.lending(4):
        assert not all_that_are_free(slots, ACTIVITY)
        waiting = asyncio.create_task(slots.reserve_slot(ACTIVITY))
        await asyncio.sleep(0)

    assert await asyncio.wait_for(waiting, 60)


async def test_an_activity_that_rests_lets_another_have_its_slot():
    slots = PacedSlots(1)
    slots.mark_slot_used(*all_that_are_free(slots, ACTIVITY))
    waiting = asyncio.create_task(slots.reserve_slot(ACTIVITY))

    resting = asyncio.create_task(slots.rest(3_600))

    assert await asyncio.wait_for(waiting, 60)
    resting.cancel()
