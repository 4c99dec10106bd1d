import pytest

from stockpot.engine.messages import Outcome
from stockpot.engine.state import Failure
from tests.support.recipes import broken, called, events_of, ok, pending, plan_of, start

GET = """
nodes:
  get:
    use: work
    retry: {max: 2, if: "error.details.status in [409, 503]"}
    catch: {missing: "error.details.status == 404", refused: "error.details.status >= 400"}
  create: {use: work, after: get.missing, with: {value: "{{ data }}"}}
  warn: {use: work, after: get.error}
  use: {use: work, after: get}
"""


def answered(status, *, retry=False, **more):
    return Outcome(failure=Failure("http_error", "It said no.", details={"status": status, **more}), retry=retry)


def test_the_first_case_that_holds_takes_the_error_as_data():
    run = start(GET)
    run.finish("get", answered(404))

    assert run.statuses == {"get": "failed", "create": "running", "warn": "skipped", "use": "skipped"}
    error = {"code": "http_error", "message": "It said no.", "node": "get", "details": {"status": 404}}
    assert run.calls["create"].settings == {"value": error}
    assert events_of(run, "node-failed")[0]["slot"] == "missing"


def test_a_case_with_no_edge_handles_the_failure():
    run = start(GET)
    run.finish("get", answered(403))

    assert (run.status, called(run)) == ("completed", ["get"])


@pytest.mark.parametrize(("recipe", "status"), [(GET, "running"), (GET.replace("get.error", "get"), "failed")])
def test_a_failure_that_no_case_takes_goes_to_the_error_edge_or_fails_the_run(recipe, status):
    run = start(recipe)
    run.finish("get", broken())

    assert (run.status, "warn" in run.calls) == (status, status == "running")


def test_retry_if_replaces_the_choice_of_what_to_retry_and_comes_before_catch():
    run = start(GET)
    for _ in range(3):
        run.finish("get", answered(409))
        run.world.sleep(5)
    assert (len({call.key for call in run.world.calls}), called(run)) == (1, ["get"] * 3)
    assert run.records["get"].slot == "refused"

    run = start(GET)
    run.finish("get", answered(500, retry=True))
    assert run.records["get"].attempts == 1
    assert run.status == "completed"


@pytest.mark.parametrize(
    ("test", "holds"),
    [
        ("error.details.reason == 'x'", False),
        ("error.details.reason != 'x'", False),
        ("not error.details.reason", False),
        ("error.details.body.code not in [1]", False),
        ("'x' in error.details.reason | lower", False),
        ("error.details.reason[:2] == 'ab'", False),
        ("error.details.reason == 'x' or error.code == 'http_error'", True),
        ("error.details.reason == 'x' and true", False),
        ("not (error.details.reason == 'x' and error.code == 'other')", True),
        ("not (error.details.reason == 'x' or error.code == 'other')", False),
        ("error.details.reason is undefined", True),
        ("error.details.reason | default('x') == 'x'", True),
        ("(error.details.reason if error.details.reason is defined else 1) == 1", True),
        ("{% set d = error.details %}{{ d.reason != 'x' }}", False),
        ("{% set d = error.details %}{{ d.status == 500 }}", True),
        ("error.details.status == input.status and error.node == 'it'", True),
    ],
)
def test_a_field_that_the_error_lacks_makes_a_comparison_false(test, holds):
    run = start({"nodes": {"it": {"use": "work", "catch": {"case": test}}}}, {"status": 500})
    run.finish("it", answered(500, body="<html>"))

    assert (run.records["it"].slot == "case", run.records["it"].error.code) == (holds, "http_error")


def test_any_other_mistake_in_a_test_is_reported_with_the_error():
    run = start("nodes: {it: {use: work, catch: {case: error.details.status == input.status}}}", {})
    run.finish("it", answered(500))

    error = run.ending.error
    assert (error.code, error.details["details"]) == ("expression_error", {"status": 500})
    assert error.message.startswith("catch.case: `input.status` is missing")


def test_a_failed_callback_gives_its_body_and_a_child_its_error():
    child = "nodes: {job: {use: work}}"
    run = start("nodes: {it: {use: call, with: {recipe: child}}}", child=child)
    inner = run.world.runs[run.records["it"].child]
    inner.finish("job", pending("7"))
    inner.call_back("job", body := {"task_id": "7", "error": {"message": "No.", "kind": "quota"}})

    assert run.ending.error.details == {"code": "callback_failed", "message": "No.", "node": "job", "details": body}


def test_jitter_shortens_each_pause_by_its_own_share():
    def pauses():
        run = start("nodes: {it: {use: work, retry: {max: 20, delay: 10, backoff: 1, jitter: 0.5}}}")
        for _ in range(20):
            run.finish("it", broken(retry=True))
            run.world.sleep(10)
        return [event["delayMs"] for event in events_of(run, "node-retrying")]

    assert 5_000 <= min(pauses()) < 6_500 < 8_500 < max(pauses()) <= 10_000
    assert pauses() == pauses()


@pytest.mark.parametrize(("new", "again"), [("404", "create"), ("410", "get")])
def test_a_retry_keeps_a_caught_failure_unless_the_cases_have_changed(new, again):
    run = start(GET)
    run.finish("get", answered(404))
    run.finish("create", broken())
    run.retry(plan_of(GET.replace("404", new)))

    assert list(run.calls) == [again]


GROUP = """
nodes:
  before: {use: set, with: {value: 1}}
  both:
    use: group
    after: before
    timeout: 60
    retry: {max: 1, if: "error.code == 'timeout'"}
    catch: {missing: "error.details.status == 404"}
    nodes:
      a: {use: work, with: {value: "{{ [data, nodes.before] }}"}}
      b: {use: work, after: a}
  beside: {use: delay, with: {for: 100}}
output: "{{ nodes.both | default('none') }}"
"""


def test_a_group_is_timed_and_repeated_as_one_node():
    run = start(GROUP)
    assert run.calls["both.a"].settings == {"value": [1, 1]}
    run.finish("both.a", ok())
    run.world.sleep(75)
    run.finish("both.a", ok())
    run.finish("both.b", ok("B"))
    run.world.sleep(100)

    assert run.ending.output == "B"
    assert len({call.key for call in run.world.calls}) == 4


@pytest.mark.parametrize(("status", "ending", "beside"), [(404, "completed", "completed"), (400, "failed", "canceled")])
def test_a_group_fails_with_the_inner_error(status, ending, beside):
    run = start(GROUP)
    run.finish("both.a", answered(status))
    run.world.sleep(100)

    assert (run.status, run.statuses["beside"]) == (ending, beside)
    assert (run.records["both"].error.node, run.records["both"].error.details) == ("both.a", {"status": status})
