from types import SimpleNamespace

import pytest

from stockpot.engine.step import Spacing
from stockpot.store import throttles

EVERY_TEN = Spacing("github", 10)


@pytest.fixture
def ask(store, monkeypatch):
    monkeypatch.setattr(throttles, "_MARGIN", 0)

    async def at(now, path, spacing=EVERY_TEN):
        monkeypatch.setattr(throttles, "time", SimpleNamespace(time=lambda: 1_000 + now))
        turn = await store.write(throttles.ask, spacing, "run", path)
        return ("goes" if turn.is_taken else "waits", turn.at - 1_000)

    return at


async def test_calls_are_given_turns_in_line_and_come_a_second_before_them(ask):
    assert [await ask(0, path) for path in "abc"] == [("goes", 0), ("waits", 9), ("waits", 19)]
    assert await ask(1, "other", Spacing("gitlab", 10)) == ("goes", 1)
    assert await ask(5, "b") == ("waits", 9)
    assert await ask(9, "d") == ("waits", 29)
    assert await ask(10.5, "b") == ("goes", 10.5)
    assert await ask(19, "c") == ("goes", 20.5)


async def test_timers_that_fire_in_bunches_do_not_slow_the_line(ask):
    spacing = Spacing("github", 0.125)
    turns = {path: await ask(0, str(path), spacing) for path in range(80)}
    for tick in range(10):
        for path, (verdict, at) in reversed(turns.items()):
            if verdict == "waits" and at <= tick:
                turns[path] = await ask(tick, str(path), spacing)
    went = sorted(at for verdict, at in turns.values() if verdict == "goes")

    assert went == [number * 0.125 for number in range(80)]


async def test_turns_that_fell_into_an_outage_are_spaced_again(ask):
    for path in "abcd":
        await ask(0, path)

    assert [await ask(100, path) for path in "bcd"] == [("goes", 100), ("waits", 109), ("waits", 119)]


async def test_the_turns_of_canceled_nodes_hold_nobody_up(ask, store):
    for path in "abcd":
        await ask(0, path)
    await store.write(throttles.leave, "run", ["c", "d"])

    assert await ask(1, "e") == ("waits", 19)
