"""The code changes under runs in flight, and each crosses over as it moves."""

import threading

import pytest

from tests.support.deployment import Deployment, attributes
from tests.support.in_flight import InFlight
from tests.support.releases import edited, first_release
from tests.support.waiting import eventually

HEAVIER_MOVES = ("stockpot/engine/scheduler.py", "_WORK_OF_A_MOVE = 100", "_WORK_OF_A_MOVE = 105")
LONG_LOOP = """
nodes:
  each: {use: foreach, with: {items: "{{ range(2000) }}"}, nodes: {a: {use: set, with: {value: "{{ item }}"}}}}
  gate: {use: wait, after: each, with: {event: go}}
output: "{{ nodes.each | sum }}"
"""


def stop(process):
    process.terminate()
    process.wait()


@pytest.fixture
def released(tmp_path):
    """A deployment of the first release, whose later processes run this version."""
    stack = Deployment(tmp_path, forks=True)
    own = stack.environment
    stack.environment = own | first_release(tmp_path / "first")
    with stack:
        stack.environment = own
        yield stack


def test_runs_of_the_first_release_cross_over_when_they_next_move(released, service):
    stack, api, release = released, released.api, threading.Event()
    moved, by_hand, still = (InFlight(api, service, name) for name in ("moved", "by-hand", "still"))
    doomed = api.paused(api.start("nodes: {a: {use: approval}}"))["id"]
    url = service.on("/slow", lambda _: release.wait(600))
    busy = api.start({"nodes": {"a": {"use": "http", "with": {"url": url}}}})
    eventually(lambda: service.to("/slow"))
    stack.worker.terminate()
    eventually(lambda: "Stopping" in stack.worker.log.read_text())
    release.set()
    stack.worker.wait()
    moved.answer("1")  # the first release deletes its row, since Temporal has it
    stack.temporal("workflow", "cancel", "--workflow-id", doomed)
    stop(stack.gateway)
    stack.start_gateway(stack.port)
    stack.start_worker()

    by_hand.answer_by_hand(stack, "1")
    for run in (moved, by_hand):
        run.finish()
    assert (api.ended(doomed)["status"], api.ended(busy)["output"]) == ("canceled", True)
    assert len({request.headers["idempotency-key"] for request in service.to("/slow")}) == 1
    assert [run.reasons() for run in (moved, by_hand, still)] == [["upgrade"], ["upgrade"], []]
    still.finish()


def test_the_first_release_can_run_beside_this_one(released, service):
    stack, run = released, InFlight(released.api, service)
    stack.start_worker()
    with stack.frozen(stack.worker):
        run.answer("1")
        eventually(run.reasons)

    run.finish()

    assert run.reasons() == ["upgrade"]


def test_runs_finish_after_a_constant_of_the_engine_has_changed(own_stack, service, tmp_path):
    stack, api = own_stack, own_stack.api
    run, long = InFlight(api, service), api.paused(api.start(LONG_LOOP))["id"]
    stop(stack.worker)
    stack.environment |= edited(tmp_path / "edited", *HEAVIER_MOVES)
    stack.start_worker()

    api.command(long, "event", name="go")
    run.finish()

    assert api.ended(long)["output"] == sum(range(2000))
    assert [event["reason"] for event in api.events(long, "execution-recovered")] == run.reasons() == ["upgrade"]


def test_an_older_worker_finishes_its_calls_and_stands_aside_until_the_newer_is_gone(own_stack, service, tmp_path):
    stack, own = own_stack, own_stack.environment
    onward, back = (InFlight(stack.api, service, name) for name in ("onward", "back"))
    release = threading.Event()
    url = service.on("/slow", lambda _: release.wait(600))
    busy = stack.api.start({"nodes": {"a": {"use": "http", "timeout": "5m", "with": {"url": url}}}})
    eventually(lambda: service.to("/slow"))
    stack.environment = own | edited(tmp_path / "edited", *HEAVIER_MOVES)
    newer = stack.start_worker()
    eventually(lambda: "A newer worker is up" in stack.worker.log.read_text())

    onward.finish()
    back.answer("1")
    eventually(back.reasons)
    eventually(lambda: attributes(stack.history(back.id), "workflowTaskCompleted"))
    stack.kill(newer)
    back.finish()
    release.set()

    assert (stack.api.ended(busy)["output"], len(service.to("/slow"))) == (True, 1)
    assert onward.reasons() == ["upgrade"]
    assert back.reasons() == ["upgrade"] * 2


def test_a_run_that_no_execution_can_carry_on_fails_and_can_be_retried(own_stack, tmp_path):
    stack, api, own = own_stack, own_stack.api, own_stack.environment
    id = api.paused(api.start("nodes: {a: {use: echo}, b: {use: approval, after: a}}"))["id"]
    stop(stack.worker)
    fault = ("stockpot/engine/scheduler.py", "    state.revived = False\n", "    raise KeyError('the soup')\n")
    stack.environment = own | edited(tmp_path / "edited", *fault)
    faulty = stack.start_worker()
    api.command(id, "approve", nodeId="b", approved=True)

    api.until(id, lambda run: "the soup" in str(run["trouble"]))
    run = api.ended(id, timeout=150)

    assert (run["error"]["code"], "the soup" in run["error"]["message"], run["trouble"]) == (
        "recovery_failed",
        True,
        None,
    )
    stop(faulty)
    stack.environment = own
    stack.start_worker()
    api.command(id, "retry")
    assert api.until(id, lambda run: run["status"] == "completed")["output"]["approved"]
