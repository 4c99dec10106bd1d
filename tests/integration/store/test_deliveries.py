"""The attempts at an outgoing webhook may be reported in any order."""

import pytest

from stockpot.engine.state import Ending
from stockpot.store import deliveries, runs
from tests.support.recipes import plan_of

TAKEN, REFUSED, GIVEN_UP = (None, False), ("503", False), ("410", True)


@pytest.fixture
async def id(store):
    plan = plan_of("nodes: {a: {use: approval}}")
    run = await store.write(runs.create, "default", plan, {}, final_callback_url="https://example.com")
    await store.write(deliveries.add_ending, run, Ending("completed"))
    (delivery,) = await store.read(deliveries.unstarted)
    return delivery.id


@pytest.mark.parametrize(
    ("attempts", "state", "last_error"),
    [
        ([REFUSED, REFUSED], "pending", "503"),
        ([REFUSED, TAKEN], "delivered", None),
        ([TAKEN, REFUSED], "delivered", None),
        ([TAKEN, GIVEN_UP], "delivered", None),
        ([GIVEN_UP, REFUSED], "failed", "410"),
        ([GIVEN_UP, TAKEN], "delivered", None),
    ],
)
async def test_a_late_failure_does_not_undo_what_is_settled(store, id, attempts, state, last_error):
    for error, last in attempts:
        told = await store.write(deliveries.note_attempt, id, 1, error, last=last)

    found = await store.read(deliveries.get, None, id)
    assert (told, found.state, found.last_error, found.attempts) == (state, state, last_error, 2)


async def test_a_late_failure_does_not_end_the_next_round(store, id):
    await store.write(deliveries.note_attempt, id, 1, "410", last=True)
    await store.write(deliveries.send_again, "default", id)

    assert await store.write(deliveries.note_attempt, id, 1, "410", last=True) == "pending"
    assert await store.write(deliveries.note_attempt, id, 2, "410", last=True) == "failed"
