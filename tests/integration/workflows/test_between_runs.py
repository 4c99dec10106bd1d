"""Keyed events and throttles, on Temporal."""

import time
from datetime import datetime

from tests.support.api import expect
from tests.support.waiting import eventually

WAITS = "nodes: {paid: {use: wait, with: {event: paid, key: '{{ input.order }}'}}}"


def send(api, key, payload=None, **headers):
    return api.post("/events", json={"name": "paid", "key": key, "payload": payload}, headers=headers)


def test_an_event_reaches_all_that_wait_and_is_kept_only_if_none_does(either, unique):
    waiting = [either.start(WAITS, {"order": unique}) for _ in range(2)]
    assert [either.paused(id)["waits"][0]["key"] for id in waiting] == [unique] * 2

    sent = [expect(202, send(either, unique, n, **{"Idempotency-Key": f"{unique}{n}"})) for n in (1, 1, 2)]

    assert [each["status"] for each in sent] == ["delivered", "duplicate", "buffered"]
    assert (set(sent[0]["runIds"]), sent[1]["id"]) == (set(waiting), sent[0]["id"])
    assert [either.ended(id)["output"] for id in waiting] == [1, 1]
    assert either.output(WAITS, {"order": unique}) == 2
    either.paused(either.start(WAITS, {"order": unique}))
    expect(409, send(either, unique, 3, **{"Idempotency-Key": f"{unique}1"}))


def test_an_event_stays_in_its_tenant_and_a_number_is_its_text(stack, unique):
    own, other = stack.api_for(unique), stack.api_for(f"{unique}-other")
    own.paused(id := own.start(WAITS, {"order": 17}))

    expect(403, send(stack.api_for(unique, scope="read"), 17))
    assert expect(202, send(other, 17))["status"] == "buffered"
    done = stack.cli("event", "paid", "17", "in full", "--api-key", own.key)

    assert (done.stdout, own.ended(id)["output"]) == (f"Delivered to {id}.\n", "in full")


def test_one_run_tells_another_and_a_loser_gives_its_event_back(either, unique):
    def node(use, event, **more):
        return {"use": use, "with": {"event": event, "key": unique, **more}}

    either.finish({"nodes": {name: node("emit", name, payload=name) for name in ("refunded", "paid")}})

    race = {"use": "race", "nodes": {name: node("wait", name) for name in ("refunded", "paid")}}

    assert either.output({"nodes": {"first": race}}) == "refunded"
    assert either.output(WAITS, {"order": unique}) == "paid"


def test_an_event_that_came_in_time_wins_a_race_that_is_read_late(own_stack):
    api = own_stack.api
    delay = {"use": "delay", "with": {"for": "{{ input.seconds }}"}}
    race = {"use": "race", "nodes": {"late": delay, "paid": {"use": "wait", "with": {"event": "paid"}}}}
    ids = [api.start({"nodes": {"first": race}}, {"seconds": 6}) for _ in range(2)]
    for id in ids:
        eventually(lambda id=id: any("timerStartedEventAttributes" in event for event in own_stack.history(id)))
    own_stack.kill(own_stack.worker)

    sent = api.post(f"/runs/{ids[0]}/commands", json={"type": "event", "payload": {"name": "paid"}}).json()
    due = [api.events(id, "node-started")[1]["dueAt"] for id in ids]
    eventually(lambda: any("timerFiredEventAttributes" in event for event in own_stack.history(ids[1])))
    api.post(f"/runs/{ids[1]}/commands", json={"type": "event", "payload": {"name": "paid"}})
    own_stack.start_worker()

    slots = [api.ended(id) and api.node(id, "first")["slot"] for id in ids]
    assert slots == ["paid" if sent.get("createdAt", due[0]) < due[0] else "late", "late"]


def test_a_throttle_spaces_the_calls_of_all_runs(either, service, unique):
    get = {
        "use": "http",
        "retry": False,
        "local": True,
        "throttle": {"limit": 5, "per": "1s", "key": unique},
        "with": {"url": service.on("/", lambda _: time.time())},
    }
    each = {"use": "foreach", "with": {"items": [1, 2, 3], "batch": 3}, "nodes": {"get": get}}
    began = time.time()

    ids = [either.start({"nodes": {"each": each}}) for _ in range(2)]

    times = sorted(at for id in ids for at in either.ended(id)["output"])
    assert len(service.requests) == 6
    assert all(at >= began + number * 0.2 for number, at in enumerate(times))
    assert {either.node(id, f"each[{index}].get")["attemptCount"] for id in ids for index in range(3)} == {1}


def test_a_call_that_is_put_off_waits_on_a_timer_and_is_not_made_after_a_cancel(either, service, unique):
    get = {"use": "http", "timeout": "1m", "throttle": {"limit": 1, "per": "1h"}, "with": {"url": service.on("/", 1)}}
    either.push(unique, {"nodes": {"get": get}})
    either.output(unique)

    def due_until_canceled():
        id = either.start(unique)
        due = eventually(lambda: either.node(id, "get")["dueAt"])
        either.command(id, "cancel")
        assert either.ended(id)["status"] == "canceled"
        return datetime.fromisoformat(due).timestamp()

    first, second = due_until_canceled(), due_until_canceled()

    assert abs(second - first) < 1_800, "the turn of the first is free again"
    assert len(service.requests) == 1
