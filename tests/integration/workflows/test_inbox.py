"""What comes from outside waits in the store, and cannot grow a history."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile

import pytest

from stockpot.engine.engine import Engine
from stockpot.engine.messages import TimerFired
from stockpot.engine.state import Ending, Identity, RunState
from stockpot.store import abandoned, attempts, claims, commands, inbox, journal, mail, runs, waits, wakeups
from stockpot.store.keys import Caller
from stockpot.values.limits import MIB
from stockpot.wire.protocol import OpenRun
from tests.support.api import post
from tests.support.deployment import attributes
from tests.support.in_flight import InFlight
from tests.support.recipes import plan_of
from tests.support.waiting import eventually


def history_bytes(stack, id):
    return int(stack.describe(id)["workflowExecutionInfo"]["historySizeBytes"])


def test_a_burst_of_large_callbacks_all_count(stack, service):
    service.on("*", lambda request: {"pending": True, "task_id": request.path})
    job = {"use": "http", "with": {"url": service.url + "/{{ item }}", "callback": True}}
    each = {"use": "foreach", "with": {"items": "{{ range(200) }}", "concurrency": 200}, "nodes": {"job": job}}
    id = stack.api.start({"nodes": {"each": each | {"output": "{{ [nodes.job[0], nodes.job[1] | length] }}"}}})
    stack.api.paused(id, waits=200)

    def call_back(asked):
        return post(asked.json["callback_url"], {"task_id": asked.path, "result": [asked.path, "x" * 20_000]}).json()

    with ThreadPoolExecutor(40) as pool:
        assert list(pool.map(call_back, service.requests)) == [{"status": "resumed"}] * 200

    assert stack.api.ended(id)["output"] == [[f"/{number}", 20_000] for number in range(200)]
    assert len(service.requests) == 200
    assert history_bytes(stack, id) < 5 * MIB


def test_any_number_of_rows_is_one_signal_until_they_are_read(stack):
    id = stack.api.paused(stack.api.start("nodes: {a: {use: wait, with: {event: go}}}"))["id"]

    with stack.frozen(stack.worker):
        for name in [*["noise"] * 150, "go"]:
            stack.api.command(id, "event", name=name)

    assert stack.api.ended(id)["status"] == "completed"
    signals = attributes(stack.history(id), "workflowExecutionSignaled")
    assert {each["signalName"] for each in signals} == {"resume"}
    assert len(signals) < 15  # the reconcilers send it again, ever more seldom


def test_beside_a_slow_call_a_full_history_leaves_the_events_in_the_store(stack, service):
    api, release, count = stack.api, threading.Event(), 180
    url = service.on("/long", lambda _: release.wait(600))
    body = {"got": {"use": "wait", "with": {"event": "row{{ item }}"}}}
    each = {"use": "foreach", "with": {"items": list(range(count)), "concurrency": count}, "nodes": body}
    long = {"use": "http", "timeout": "10m", "with": {"url": url}}
    id = api.start(
        {"nodes": {"long": long, "each": each | {"output": "{{ nodes.got[0] }}"}}, "output": "{{ nodes.each }}"}
    )
    api.until(id, lambda run: len(run["waits"]) == count and service.requests)

    for number in range(count):
        sent = api.command(id, "event", name=f"row{number}", payload=[number, "x" * 60_000])
        if number < 110:  # one at a time, since a large slice would go to the blob store
            eventually(lambda: api.json(f"/runs/{id}/commands/{sent['id']}")["state"] == "confirmed")  # noqa: B023
    assert history_bytes(stack, id) < 10 * MIB
    release.set()

    assert (api.ended(id)["output"], len(service.requests)) == (list(range(count)), 1)


def test_amid_mail_the_task_that_continues_as_new_records_nothing(restless_stack, service):
    """A signal makes Temporal repeat that task, and a repeated record would make the run read all its others."""
    stack, api, release = restless_stack, restless_stack.api, threading.Event()
    waits = {name: {"use": "wait", "with": {"event": name}} for name in ("first", "second")}
    call = {"use": "http", "after": "first", "with": {"url": service.on("/held", lambda _: release.wait(60))}}
    more = {"use": "set", "after": "call", "with": {"value": 1}}
    id = api.paused(api.start({"nodes": waits | {"call": call, "more": more}}), waits=2)["id"]
    api.command(id, "event", name="first")
    eventually(lambda: service.requests)
    execution = stack.describe(id)["workflowExecutionInfo"]["execution"]["runId"]

    release.set()

    eventually(lambda: attributes(stack.history(id, "--run-id", execution), "workflowExecutionContinuedAsNew"))
    last_task = takewhile(
        lambda event: not attributes([event], "workflowTaskCompleted"),
        reversed(stack.history(id, "--run-id", execution)),
    )
    assert not attributes(last_task, "markerRecorded")
    api.command(id, "event", name="second")
    assert api.ended(id)["status"] == "completed"


def test_a_retry_uses_what_was_acknowledged_before_the_end(stack, service, unique):
    api, run = stack.api, InFlight(stack.api, service, unique)
    with stack.frozen(stack.worker):
        run.answer("1")
        decision = api.command(run.id, "approve", nodeId="review", approved=False)
        api.command(run.id, "event", name="bell", payload="rung")
        stack.temporal("workflow", "terminate", "--workflow-id", run.id)
        assert api.ended(run.id)["status"] == "canceled"

    api.command(run.id, "retry")

    api.until(run.id, lambda run: run["nodes"]["bell"]["status"] == run["nodes"]["review"]["status"] == "completed")
    eventually(lambda: api.node(run.id, "each[1].job")["output"] == "got 1")
    assert (api.node(run.id, "review")["output"]["approved"], api.node(run.id, "bell")["output"]) == (False, "rung")
    assert api.json(f"/runs/{run.id}/commands/{decision['id']}")["state"] == "confirmed"
    assert len(service.to(f"/{unique}/task/1")) == 1


async def claimed(store, recipe="nodes: {a: {use: wait, with: {event: paid, timeout: 1h}}}", now=None):
    plan = plan_of(recipe)
    id = (await store.write(runs.create, "default", plan, {}, execution="one")).id
    engine = Engine(plan, RunState(Identity(id), {}))
    first = engine.advance(now or time.time()).journal
    first.step = 1
    await store.write(journal.record, first)
    return id, engine


async def send(store, id, type, **payload):
    return await store.write(commands.accept, Caller("default", "someone"), id, type, payload, None)


@pytest.mark.parametrize("is_in_time", [True, False])
async def test_of_an_event_and_its_timeout_the_first_wins_whichever_the_run_hears_of_first(store, is_in_time):
    id, engine = await claimed(store, now=time.time() - (0 if is_in_time else 3_601))
    await send(store, id, "event", name="paid")
    (timer,), key = engine.state.timers.values(), engine.node("a").key

    expired = await store.write(waits.expire, id, {key: timer.due})
    step = engine.advance(timer.due, [*(await store.read(mail.first_slice, id)).messages, TimerFired(timer)])

    assert (expired, step.journal.ending.status) == (([], "completed") if is_in_time else ([key], "failed"))


async def test_the_execution_of_an_ended_attempt_cannot_claim_the_next(store, settings_on_each):
    id, _ = await claimed(store)
    await store.write(abandoned.close, id, 1, Ending("canceled"))
    run = await store.read(runs.get, None, id)
    await store.write(attempts.reopen, run, run.plan, None)

    old, new = [
        await store.write(claims.claim, OpenRun(id, run.recipe, "default", execution, execution), settings_on_each)
        for execution in ("one", "two")
    ]

    assert (old.ending, new.ending, new.state.identity.attempt) == (Ending("canceled"), None, 2)


async def test_a_slice_is_bounded_and_a_cancel_does_not_wait_behind_the_rest(store):
    id, _ = await claimed(store)
    for number in range(4):
        await send(store, id, "event", name=str(number), payload="x" * (MIB // 2))
    await send(store, id, "cancel")

    first = await store.read(mail.first_slice, id)

    assert ([each.payload.get("name", each.type) for each in first.messages], first.has_more) == (
        ["0", "1", "cancel"],
        True,
    )


async def test_wake_ups_that_cannot_be_sent_take_turns_with_the_others(store, monkeypatch):
    monkeypatch.setattr(wakeups, "_A_PASS", 2)
    ids = [(await claimed(store))[0] for _ in range(3)]
    with monkeypatch.context() as at_once:
        at_once.setattr(wakeups, "PATIENCE", 0)
        for id in ids:
            await store.write(inbox.add, id, "pause")

    for lost in await store.read(wakeups.due):
        await store.write(wakeups.put_off, lost, was_sent=False)

    assert (await store.read(wakeups.due))[0].run_id == ids[2]
