from types import SimpleNamespace

import pytest

from stockpot.engine.step import Spacing
from stockpot.store import throttles

EVERY_TEN = Spacing("github", 10)


@pytest.fixture
def ask(store, monkeypatch):
    async def at(now, path, spacing=EVERY_TEN):
        monkeypatch.setattr(throttles, "time", SimpleNamespace(time=lambda: 1_000 + now))
        turn = await store.write(throttles.ask, spacing, "run", path)
        return ("goes" if turn.is_taken else "waits", turn.at - 1_000)

    return at


async def test_calls_are_given_turns_in_line_and_keep_them(ask):
    assert [await ask(0, path) for path in "abc"] == [("goes", 0), ("waits", 10), ("waits", 20)]
    assert await ask(1, "other", Spacing("gitlab", 10)) == ("goes", 1)
    assert await ask(5, "b") == ("waits", 10)
    assert await ask(10, "d") == ("waits", 30)
    assert await ask(10.125, "b") == ("goes", 10.125)
    assert await ask(20, "c") == ("goes", 20.125)


async def test_turns_that_fell_into_an_outage_are_spaced_again(ask):
    for path in "abcd":
        await ask(0, path)

    assert [await ask(100, path) for path in "bcd"] == [("goes", 100), ("waits", 110), ("waits", 120)]


async def test_the_turns_of_canceled_nodes_hold_nobody_up(ask, store):
    for path in "abcd":
        await ask(0, path)
    await store.write(throttles.leave, "run", ["c", "d"])

    assert await ask(1, "e") == ("waits", 20)
