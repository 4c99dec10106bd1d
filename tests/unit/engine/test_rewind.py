import pytest

from stockpot.engine.messages import CallFinished, CommandArrived
from stockpot.engine.simulator import SimulatedRun
from stockpot.engine.state import Identity, RunState
from stockpot.values import Unread
from tests.support.recipes import broken, called, events_of, ok, pending, plan_of, start

CHAIN = """
nodes:
  a: {use: work, with: {value: 1}}
  no: {use: work, after: a, if: run.attempt > 1}
  b: {use: work, after: a, with: {value: 2}}
  c: {use: work, after: b, with: {value: "{{ nodes.a }}"}}
"""


def failed_at_c():
    run = start(CHAIN)
    run.finish("a", ok("A"))
    run.finish("b", ok())
    run.finish("c", broken())
    return run


def restored(run):
    copy = SimulatedRun(run.world, run.engine.plan, RunState(Identity("copy"), run.engine.state.input))
    copy.go_on_from(run.past(), Identity("copy"), restoring=True)
    return copy


def test_a_retry_runs_only_what_failed_and_keeps_skips():
    run = failed_at_c()
    run.retry()

    assert called(run) == ["a", "b", "c", "c"]
    assert run.calls["c"].settings == {"value": "A"}
    assert run.calls["c"].key == run.world.calls[2].key
    assert run.statuses["no"] == "skipped"
    run.finish("c", broken())
    assert run.status == "failed"


@pytest.mark.parametrize(
    ("old", "new", "next"),
    [
        ("value: 2", "value: 3", {"b"}),
        ("value: 1", "value: 0", {"a"}),
        ("after: a, with", "after: a, retry: 9, name: B, with", {"c"}),
    ],
)
def test_with_a_new_version_what_changed_runs_again_under_a_new_key(old, new, next):
    run = failed_at_c()
    keys = {call.key for call in run.world.calls[:2]}
    run.retry(plan_of(CHAIN.replace(old, new)))

    assert run.calls.keys() == next
    assert not keys & {call.key for call in run.calls.values()}


def test_from_runs_a_node_and_its_descendants_again():
    run = failed_at_c()
    run.retry(start="b")
    run.finish("b", ok())

    assert called(run)[3:] == ["b", "c"]


ITEMS = """
nodes:
  each:
    use: foreach
    with: {items: [1, 2], concurrency: 1}
    nodes:
      charge: {use: work}
      mail: {use: work, after: charge, with: {value: old}}
"""


@pytest.mark.parametrize(
    ("recipe", "start_at", "again"),
    [
        (ITEMS, None, ["each[1].mail"]),
        (ITEMS.replace("old", "new"), None, ["each[0].mail", "each[1].mail"]),
        (ITEMS, "each[0].mail", ["each[0].mail", "each[1].mail"]),
        (ITEMS.replace("[1, 2]", "[3]"), None, ["each[0].charge", "each[0].mail"]),
    ],
)
def test_a_retry_reaches_into_items(recipe, start_at, again):
    run = start(ITEMS)
    for path in ("each[0].charge", "each[0].mail", "each[1].charge"):
        run.finish(path, ok())
    run.finish("each[1].mail", broken())

    run.retry(plan_of(recipe), start_at)
    while run.calls:
        run.finish(next(iter(run.calls)), ok())

    assert (run.status, called(run)[4:]) == ("completed", again)


def test_a_retry_goes_on_with_the_same_child():
    run = start(
        "nodes: {sub: {use: call, with: {recipe: child}}}", child="nodes: {a: {use: work}, b: {use: work, after: a}}"
    )
    child = run.world.runs[next(iter(run.children))]
    child.finish("a", ok())
    child.finish("b", broken())

    run.retry()
    child.finish("b", ok("done"))

    assert (run.ending.output, called(run), len(run.children)) == ("done", ["a", "b", "b"], 1)


def test_a_retry_asks_anew_for_a_task_that_was_given_up():
    run = start("nodes: {a: {use: work}}")
    run.finish("a", pending("t1"))
    run.command("cancel")
    run.retry()

    assert len({call.key for call in run.world.calls}) == 2


def test_a_restore_keeps_waiting_for_the_same_task_and_the_same_moment():
    run = start("nodes: {a: {use: work}, nap: {use: delay, with: {for: 1h}}}")
    run.finish("a", pending("t1"))
    run.world.sleep(3_000)

    copy = restored(run)
    copy.call_back("a", {"task_id": "t1", "result": 1})
    run.world.sleep(600)

    assert (copy.status, called(run)) == ("completed", ["a"])


def test_a_restore_fires_no_trigger_for_what_had_started():
    recipe = (
        "nodes: {a: {use: work}, b: {use: work, after: a}}\n"
        "triggers: {t: {on: node-started, run: c}, s: {on: execution-started, run: c}}"
    )
    run = start(recipe, c="nodes: {a: {use: set, with: {value: 1}}}")

    copy = restored(run)
    assert events_of(copy, "child-started") == []
    copy.finish("a", ok())

    assert len(events_of(copy, "child-started")) == 1


CUT_SHORT = {
    "a call": ("{use: work}", "rates"),
    "a body": ("{use: foreach, with: {items: [1]}, nodes: {a: {use: work}}}", "rates[0].a"),
    "an item": ("{use: foreach, with: {items: [1], on_error: collect}, nodes: {a: {use: work}}}", "rates[0].a"),
    "a loop": ("{use: loop, retry: 1, with: {until: true}, nodes: {a: {use: work, retry: 0}}}", "rates[0].a"),
}
WITH_FALLBACK = "nodes: {rates: %s, fallback: {use: work, after: rates.error}, other: {use: work}}"


@pytest.mark.parametrize(("rates", "path"), CUT_SHORT.values(), ids=CUT_SHORT)
def test_a_failure_with_retries_left_is_not_final_just_because_the_run_stopped(rates, path):
    run = start(WITH_FALLBACK % rates)
    run.finish("other", broken())
    key = run.calls[path].key
    run.finish(path, broken(retry=True))
    assert (run.status, run.statuses["rates"]) == ("failed", "canceled")

    run.retry()
    assert run.calls[path].key == key
    run.finish(path, ok())

    assert (run.statuses["rates"], run.statuses["fallback"]) == ("completed", "skipped")


def test_a_body_that_is_being_stopped_does_not_time_out():
    run = start(WITH_FALLBACK % "{use: foreach, timeout: 5s, with: {items: [1, 2]}, nodes: {a: {use: work}}}")
    run.finish("other", broken())
    run.world.sleep(10)

    assert (run.status, run.statuses["rates"]) == ("failed", "canceled")


SUMMING = """
nodes:
  sum:
    use: loop
    with: {until: index == 4}
    nodes:
      get: {use: work}
      add: {use: set, after: get, with: {value: "{{ (previous | default([])) + [data] }}"}}
"""


def test_a_loop_goes_on_from_its_last_whole_round_and_reads_no_earlier_one():
    run = start(SUMMING)
    for index in range(4):
        run.finish(f"sum[{index}].get", ok(index))
    run.finish("sum[4].get", broken())
    for index in range(3):
        run.records[f"sum[{index}].add"].output = Unread(["not JSON"])

    run.retry()
    run.finish("sum[4].get", ok(4))

    assert (run.ending.output, len(called(run))) == ([0, 1, 2, 3, 4], 6)
    assert run.records["sum[0].get"].status == "completed"


AUDITED = "\ntriggers: {audit: {on: %s, run: audit, input: '{{ event.nodeId }}'}}"
AUDIT = "nodes: {a: {use: set, with: {value: 1}}}"


def audited(world):
    return [run.engine.state.input for run in world.runs.values() if run.parent]


def test_a_call_that_was_in_flight_at_a_checkpoint_fires_the_triggers_of_its_pause():
    copy = restored(start("nodes: {a: {use: work}}" + AUDITED % "node-paused", audit=AUDIT))

    copy.finish("a", pending("job"))

    assert audited(copy.world) == ["a"]


def test_the_attempt_after_a_checkpoint_fires_the_triggers_of_its_start():
    run = start("nodes: {a: {use: work}}" + AUDITED % "node-started", audit=AUDIT)
    run.finish("a", broken(retry=True))

    restored(run)

    assert audited(run.world) == ["a", "a"]


def test_a_body_that_ends_as_its_run_is_canceled_fires_its_triggers_in_the_retry():
    recipe = "nodes: {part: {use: include, with: {recipe: part}}}" + AUDITED % "node-completed, node: part"
    run = start(recipe, part="nodes: {a: {use: work}}", audit=AUDIT)

    run.feed(CallFinished("part.a", run.calls["part.a"].id, ok()), CommandArrived("stop", "cancel"))
    run.retry()

    assert (run.status, called(run), audited(run.world)) == ("completed", ["part.a"], ["part"])


COLLECTING = """
nodes:
  each:
    use: foreach
    with: {items: [0, 1], on_error: collect}
    nodes: {a: {use: work}, b: {use: work, after: a}}
"""


@pytest.mark.parametrize(("start_from", "again"), [(None, ["each[1].a"]), ("each.a", ["each[0].a", "each[1].a"])])
def test_an_error_that_was_collected_is_kept_as_its_items_result(start_from, again):
    run = start(COLLECTING)
    run.finish("each[0].a", broken())
    run.command("cancel")

    run.retry(start=start_from)

    assert list(run.calls) == again
    for path in [*again, *(path.replace(".a", ".b") for path in again)]:
        run.finish(path, ok("done"))
    error = {"error": {"code": "boom", "message": "It broke.", "node": "each[0].a"}}
    assert run.ending.output == ["done" if start_from else error, "done"]
