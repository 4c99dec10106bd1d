"""`pending.done`: waiting for a service in its own terms."""

from dataclasses import replace

import pytest

from stockpot.engine.messages import Outcome
from stockpot.engine.progress import news_of
from stockpot.engine.simulator import EPOCH
from tests.support.recipes import ok, plan_of, start

FINAL = "body.status in ['succeeded', 'failed']"


def job(**pending):
    keys = {"done": FINAL, "failed": "body.status != 'succeeded'", **pending}
    return {"nodes": {"a": {"use": "work", "pending": {key: each for key, each in keys.items() if each is not None}}}}


def begun(recipe, body=None, input=None, **more):
    run = start(recipe, input)
    run.finish("a", replace(ok(news_of(body)), **more))
    return run


def log_of(run):
    return [(line.level, line.message) for line in run.records["a"].logs]


def test_the_first_news_that_is_done_gives_its_body_and_the_others_are_logged():
    run = begun(job(), {"status": "starting"})
    run.hear("a", news_of({"logs": "x" * 500, "status": "processing"}))
    assert run.status == "paused"

    run.hear("a", news_of({"status": "succeeded", "output": [1]}))
    run.hear("a", news_of({"status": "failed"}))

    assert run.ending.output == {"status": "succeeded", "output": [1]}
    first, second = (message for _, message in log_of(run))
    assert first == 'The first reply is not the end: {"status":"starting"}'
    assert second.startswith('A callback is not the end: {"status":"processing","logs":"xx')


def test_a_first_reply_that_is_done_does_not_pause():
    run = begun(job(), {"status": "succeeded"})

    assert run.ending.output == {"status": "succeeded"}
    assert "node-paused" not in [event.type for event in run.events]


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"error": "Out of leeks"}, "Out of leeks"),
        ({"error": {"code": 8, "message": "Out of leeks"}}, "Out of leeks"),
        ({"error": None}, 'The service reported a failure: {"status":"failed","error":null}'),
    ],
)
def test_failed_fails_the_node_with_the_body_as_its_details(is_first, more, message):
    body = {"status": "failed", **more}
    run = begun(job(), body if is_first else None)
    run.hear("a", news_of(body))

    assert run.ending.error.as_data() == {"code": "callback_failed", "message": message, "node": "a", "details": body}


@pytest.mark.parametrize("done", ["body.status != 'running'", "not body.busy", "body.job.state not in ['queued']"])
@pytest.mark.parametrize("body", [None, {}, "OK", [1], 7, {"job": None}])
def test_a_missing_field_means_not_yet(done, body):
    run = begun(job(done=done), body)

    assert run.status == "paused"
    assert [level for level, _ in log_of(run)] == ["info"]


def test_failed_does_not_hold_for_a_missing_field_nor_without_done():
    run = begun(job(done="body.done", failed="body.error.code > 0"), {"error": {"code": 3}})
    run.hear("a", news_of({"done": True}))

    assert run.ending.output == {"done": True}


@pytest.mark.parametrize(
    ("failed", "status", "warns"),
    [
        ("body.error", "completed", False),
        ("not body.output", "completed", True),
        ("body.stauts != 'succeeded'", "completed", True),
        ("not body.output | default(none)", "failed", False),
    ],
)
def test_a_missing_field_that_may_have_hidden_a_failure_is_warned_of(failed, status, warns):
    run = begun(job(failed=failed), {"status": "failed"})

    assert (run.status, [level for level, _ in log_of(run)]) == (status, ["warning"] * warns)


def test_news_that_cannot_be_tested_is_a_warning_and_the_wait_goes_on():
    run = begun(job(done="body.percent >= 100", failed=None), {"percent": "few"})
    run.hear("a", news_of({"percent": 100}))

    assert log_of(run)[0][0] == "warning"
    assert "could not be tested" in log_of(run)[0][1]
    assert run.ending.output == {"percent": 100}


def test_the_tests_see_the_first_reply_the_headers_the_status_and_the_nodes_names():
    done = "body.id == reply.body.id and headers.kind == input.kind and status == 200"
    run = begun(job(done=done, failed="body.n > reply.body.most"), {"id": "j1", "most": 5}, {"kind": "end", "big": "x"})
    for body, kind, status in [("j2", "end", 200), ("j1", "tick", 200), ("j1", "end", 202)]:
        run.hear("a", news_of({"id": body}, {"kind": kind}, status))
    assert run.status == "paused"
    assert run.records["a"].wait.until.names["input"] == {"kind": "end", "big": None}

    run.hear("a", news_of({"id": "j1", "n": 6}, {"kind": "end"}))

    assert run.ending.error.code == "callback_failed"


def test_a_reply_in_the_usual_pending_form_is_tested_like_any_other():
    run = begun(job(done="body.pending", failed=None), {"pending": True, "task_id": "t1"})

    assert run.ending.output == {"pending": True, "task_id": "t1"}


def test_an_operator_can_end_the_wait_in_the_usual_form():
    run = begun(job())
    run.call_back("a", {"task_id": run.records["a"].wait.task_id, "result": 7})

    assert run.ending.output == 7


def test_with_response_full_the_output_is_all_of_the_news():
    http = {"use": "http", "with": {"url": "http://x", "callback": True, "response": "full"}}
    run = begun({"nodes": {"a": {**http, "pending": {"done": "headers.location"}}}})
    run.hear("a", news := news_of(None, {"location": "/there"}))

    assert run.ending.output == news


def test_a_timeout_says_where_to_look_and_a_retry_has_a_new_address():
    recipe = job(timeout="1h")
    recipe["nodes"]["a"]["retry"] = 1
    run = begun(recipe)
    run.world.sleep(3_601)
    run.finish("a", ok(news_of(None)))
    run.world.sleep(3_600)

    assert len({call.callback_url for call in run.world.calls}) == 2
    assert run.ending.error.code == "callback_timeout"
    assert "`pending.done` held for no callback or poll within 1h" in run.ending.error.message


def poll_times(run, *retry_afters):
    times = []
    for retry_after in retry_afters:
        while "a" not in run.calls:
            run.world.fire(*run.world.next_timer())
        times.append(run.world.now - EPOCH)
        run.finish("a", Outcome(retry_after=retry_after))
    return times


@pytest.mark.parametrize(
    ("keys", "times"), [({}, [5, 905, 906]), ({"poll_interval": 100}, [100, 1_000, 1_225])], ids=["service's", "own"]
)
def test_polls_honour_retry_after(keys, times):
    run = start(job(poll_url="http://x/{{ reply.body.id }}", **keys), recovers=False)
    run.finish("a", Outcome(news_of({"id": "a/b"}), retry_after=5))

    assert poll_times(run, 900, 0, None) == times
    assert {call.poll.url for call in run.world.calls[1:]} == {"http://x/a%2Fb"}


def test_a_recovery_polls_no_sooner_than_retry_after():
    run = begun(job(poll_url="http://x"), retry_after=900)

    assert run.world.next_timer()[1].due == EPOCH + 900


def test_a_task_in_the_usual_form_is_polled_no_sooner_than_retry_after():
    run = start("nodes: {a: {use: work}}", recovers=False)
    run.finish("a", ok({"pending": True, "task_id": "t1", "poll_url": "http://x"}))

    assert poll_times(run, 500, 1, None) == [30, 530, 597.5]


@pytest.mark.parametrize("body", [{}, {"url": None}, {"url": 7}])
@pytest.mark.parametrize("callback", [True, False])
def test_a_reply_without_the_poll_url_fails_the_node_unless_it_can_be_called_back(body, callback):
    pending = {"done": FINAL, "poll_url": "{{ reply.body.url }}"}
    run = begun(
        {"nodes": {"a": {"use": "http", "with": {"url": "http://x", "callback": callback}, "pending": pending}}}, body
    )

    assert run.status == ("paused" if callback else "failed")
    message = log_of(run)[-1][1] if callback else run.ending.error.message
    assert message.startswith("`pending.poll_url` cannot be worked out from the first reply.")


def test_a_poll_url_with_a_secret_stays_a_template_until_the_poll():
    template = "http://x/{{ reply.body.id }}?key={{ secrets.KEY }}&for={{ input.who }}"
    run = start(job(poll_url=template), {"who": "me"}, recovers=False)
    run.finish("a", ok(news_of({"id": "j1"})))
    poll_times(run, None)

    sealed = run.world.calls[-1].sealed
    assert list(sealed.templates.values()) == [template]
    assert (sealed.names["reply"]["body"], sealed.names["input"]) == ({"id": "j1"}, {"who": "me"})
    assert run.engine.plan.program.may_read_secrets


@pytest.mark.parametrize(("change", "calls"), [({"poll_interval": 5}, 1), ({"done": "body.status"}, 2)])
def test_a_retry_on_a_new_version_repeats_the_node_only_if_its_tests_have_changed(change, calls):
    then = {"b": {"use": "fail", "after": "a"}}
    run = begun({"nodes": job()["nodes"] | then}, {"status": "succeeded"})

    run.retry(plan_of({"nodes": job(**change)["nodes"] | then}))

    assert len(run.world.calls) == calls
