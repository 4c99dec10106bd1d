from dataclasses import replace

from tests.support.recipes import broken, called, events_of, ok, pending, start


def test_a_call_is_tried_four_times_with_one_key_and_growing_pauses():
    run = start("nodes: {a: {use: work}}")
    for pause in (1, 2, 4):
        run.finish("a", broken(retry=True))
        run.world.sleep(pause - 0.01)
        assert (run.statuses["a"], run.calls) == ("retrying", {})
        run.world.sleep(0.02)
    run.finish("a", broken(retry=True))

    assert [call.attempt for call in run.world.calls] == [1, 2, 3, 4]
    assert len({(call.key, call.callback_url) for call in run.world.calls}) == 1
    assert (run.status, run.ending.error.node, run.ending.error.stack) == ("failed", "a", "Traceback")


def test_retry_after_lengthens_the_pause():
    run = start("nodes: {a: {use: work}}")
    run.finish("a", broken(retry=True, retry_after=90))

    assert events_of(run, "node-retrying")[0]["delayMs"] == 90_000


def test_fail_is_never_retried():
    run = start("nodes: {a: {use: fail, retry: 3, with: {message: No stock, code: sold_out}}}")

    assert run.ending.error.as_data() == {"code": "sold_out", "message": "No stock", "node": "a"}


def test_the_last_event_says_why_the_run_failed():
    run = start("nodes: {a: {use: fail, with: {message: No stock, code: sold_out}}}")

    last = run.events[-1].fields
    assert (last["errorMessage"], last["error"]) == ("No stock", run.ending.error.as_data())


BUSY = """
nodes:
  bad:   {use: work}
  quick: {use: work}
  slow:  {use: work}
  task:  {use: work}
  nap:   {use: delay, with: {for: 1h}}
  later: {use: work, after: quick}
"""


def test_after_a_failure_nothing_starts_and_calls_in_flight_get_ten_seconds():
    run = start(BUSY)
    run.finish("task", pending("t1"))
    run.finish("bad", broken())
    run.world.sleep(9)
    run.finish("quick", ok("kept"))
    assert run.status == "running"
    run.world.sleep(1)

    assert run.status == "failed"
    assert run.statuses == {"bad": "failed", "quick": "completed"} | dict.fromkeys(
        ["slow", "task", "nap", "later"], "canceled"
    )
    assert run.records["quick"].output == "kept"
    assert "later" not in called(run)
    assert run.events[-1].type == "execution-completed"


def test_cancel_ends_everything_at_once():
    run = start(BUSY)
    run.command("cancel")

    assert run.status == "canceled"
    assert set(run.statuses.values()) == {"canceled"}
    assert (run.calls, run.world.next_timer()) == ({}, None)


def test_a_control_component_can_time_out():
    run = start("nodes: {nap: {use: delay, timeout: 5s, with: {for: 1h}}}")
    run.world.sleep(5)

    assert run.ending.error.code == "timeout"


def test_a_wide_graph_is_fed_in_slices():
    run = start({"nodes": {f"n{n}": {"use": "work"} for n in range(300)}})
    assert len(run.calls) == 200

    run.finish("n0", ok())

    assert len(run.calls) == 200
    assert run.statuses["n200"] == "running"


def test_retries_and_their_pauses_begin_again_after_an_attempt_that_got_further():
    run = start("nodes: {a: {use: work, retry: 2}}")
    for has_advanced in (False, False, True, False, False):
        assert run.status == "running"
        run.finish("a", replace(broken(retry=True), has_advanced=has_advanced))
        run.world.sleep(60)

    assert run.status == "failed"
    assert [event["delayMs"] for event in events_of(run, "node-retrying")] == [1_000, 2_000, 1_000, 2_000]
