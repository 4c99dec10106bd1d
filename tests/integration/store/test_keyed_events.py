import time
from types import SimpleNamespace

import pytest

from stockpot.engine.step import KeyedEvent
from stockpot.store import keyed_events
from stockpot.store.sql import new_id
from stockpot.values.durations import DAY

WAITS = "nodes: {paid: {use: wait, with: {event: paid, key: a}}}"


def send(played, payload):
    return played.do(keyed_events.send, "default", KeyedEvent(new_id(), "paid", "a", payload))


@pytest.mark.parametrize("how", ["lost", "retried"])
def test_an_event_that_a_run_ended_without_is_kept_again_and_used_once(played, how):
    first = played.start(WAITS)
    send(played, 1)
    played.lose(first)

    if how == "retried":
        played.send(first, "retry")
        played.settle()
    second, third = played.start(WAITS), played.start(WAITS)

    assert played.view(first if how == "retried" else second).output == 1
    assert played.statuses(third) == ["paused"]


def test_it_is_not_kept_if_another_run_has_taken_it(played):
    first, second = played.start(WAITS), played.start(WAITS)
    send(played, 1)
    played.lose(first)

    assert played.statuses(played.start(WAITS), second) == ["paused", "completed"]


def test_a_restored_run_waits_for_the_same_key(played):
    first = played.start(WAITS)
    copy = played.restore(first)
    played.settle()

    assert set(send(played, 1).run_ids) == {first, copy}


def test_it_is_kept_for_seven_days(played, monkeypatch):
    for days in (7.01, 6.99):
        with monkeypatch.context() as patch:
            patch.setattr(keyed_events, "time", SimpleNamespace(time=lambda days=days: time.time() - days * DAY))
            send(played, days)

    assert played.view(played.start(WAITS)).output == 6.99
