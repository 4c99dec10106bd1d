import pytest

from stockpot.engine.simulator import EPOCH
from tests.support.recipes import called, events_of, ok, pending, start

TASK = "nodes: {a: {use: work}}"


@pytest.mark.parametrize(
    ("body", "output"),
    [({"success": True, "data": {"n": 1}}, {"success": True, "data": {"n": 1}}), ({"result": [1]}, [1])],
)
def test_a_callback_becomes_the_output(body, output):
    run = start(TASK)
    run.finish("a", pending("t1"))
    assert (run.status, run.statuses) == ("paused", {"a": "paused"})

    run.call_back("a", {"task_id": "another", **body})
    assert run.status == "paused"
    run.call_back("a", {"task_id": "t1", **body})

    assert run.ending.output == output
    assert [event.type for event in run.events[1:-1]] == [
        "node-started",
        "node-paused",
        "node-resumed",
        "node-completed",
    ]


@pytest.mark.parametrize("outcome", [{"success": False}, {"result": None}])
def test_a_failed_callback_is_not_repeated_by_default(outcome):
    run = start(TASK)
    run.finish("a", pending("t1"))
    run.call_back("a", {"task_id": "t1", "error": "Out of leeks", **outcome})

    error = {"code": "callback_failed", "message": "Out of leeks", "node": "a"}
    assert run.ending.error.as_data() == error | {"details": {"task_id": "t1", "error": "Out of leeks", **outcome}}


def test_where_retry_is_written_a_timed_out_task_is_repeated_under_a_new_key():
    run = start("nodes: {a: {use: work, retry: 1}}")
    run.finish("a", pending("t1"))
    run.world.sleep(86_401)
    first, second = run.world.calls

    assert first.key != second.key
    assert first.callback_url != second.callback_url
    run.finish("a", pending("t2"))
    run.world.sleep(86_400)
    assert run.ending.error.code == "callback_timeout"


def test_pending_false_takes_the_reply_as_data():
    run = start("nodes: {a: {use: work, pending: false}}")
    run.finish("a", pending("t1"))

    assert run.ending.output["pending"] is True


def test_polls_back_off_and_leave_the_run_paused():
    run = start(TASK, recovers=False)  # which would begin the pause between two polls again
    run.finish("a", pending("t1", poll_url="/t1"))
    times = []
    for _ in range(3):
        run.world.fire(*run.world.next_timer())
        times.append(run.world.now - EPOCH)
        assert (run.calls["a"].poll.url, run.status) == ("/t1", "paused")
        run.finish("a", ok())

    assert times == [30, 75, 142.5]


def test_polls_go_on_while_the_run_is_held():
    run = start(TASK, recovers=False)
    run.finish("a", pending("t1", poll_url="/t1"))
    run.command("pause")
    run.world.sleep(30)

    assert (run.calls["a"].poll.url, run.status) == ("/t1", "paused")


PARSED = "nodes: {a: {use: work, parse: {from: data.text, schema: {type: object, required: [title]}}}}"


@pytest.mark.parametrize(
    "text",
    [
        '{"title": "a ``` b"}',
        'Here you are:\n```json\n{"title": "a ``` b"}\n```\nEnjoy.',
        '```\r\n{"title": "a ``` b"}\r\n```',
        '```python\nprint(1)\n```\nand\n```JSON\n{"title": "a \\u0060`` b"}\n```',
    ],
)
@pytest.mark.parametrize("by_callback", [False, True])
def test_parse_finds_the_json(text, by_callback):
    run, reply = start(PARSED), {"success": True, "data": {"text": text}}
    run.finish("a", pending("t1") if by_callback else ok(reply))
    run.call_back("a", {"task_id": "t1", **reply})

    assert run.ending.output == {"title": "a ``` b"}


@pytest.mark.parametrize(
    ("reply", "reason"),
    [
        ({"data": {"text": "Sorry."}}, "No JSON"),
        ({"data": {"text": "{}"}}, "'title' is a required"),
        ({}, "has no data"),
    ],
)
def test_a_reply_that_does_not_fit_is_retried(reply, reason):
    run = start(PARSED)
    run.finish("a", ok(reply))

    assert reason in events_of(run, "node-retrying")[0]["reason"]


WAITS = (
    "nodes: {a: {use: work}, one: {use: wait, after: a, with: {event: paid}}, "
    "two: {use: wait, after: one, with: {event: paid}}}"
)


def test_an_event_sent_early_is_kept_and_used_once():
    run = start(WAITS)
    run.command("event", name="paid", payload=1)
    run.finish("a", ok())
    assert run.statuses == {"a": "completed", "one": "completed", "two": "paused"}

    run.command("event", name="paid", payload=2)

    assert (run.records["one"].output, run.ending.output) == (1, 2)


def test_emit_wakes_every_node_that_is_waiting():
    run = start(
        "nodes: {a: {use: wait, with: {event: go}}, b: {use: wait, with: {event: go}}, "
        "e: {use: emit, with: {event: go, payload: 7}}}",
        "x",
    )

    assert run.ending.output == {"a": 7, "b": 7, "e": "x"}


@pytest.mark.parametrize(
    ("node", "code"),
    [("wait, with: {event: e}", "wait_timeout"), ("approval, with: {timeout: 1d}", "approval_timeout")],
)
def test_a_wait_times_out(node, code):
    run = start(f"nodes: {{a: {{use: {node}}}}}")
    run.world.sleep(86_399)
    assert run.status == "paused"
    run.world.sleep(1)

    assert run.ending.error.code == code


def test_pause_lets_calls_finish_and_starts_nothing():
    run = start("nodes: {a: {use: work}, b: {use: work, after: a}}")
    run.command("pause")
    assert run.status == "running"
    run.finish("a", ok())
    assert (run.status, called(run)) == ("paused", ["a"])

    run.command("resume")

    assert called(run) == ["a", "b"]
