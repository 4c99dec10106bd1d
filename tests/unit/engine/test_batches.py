"""The run's side of a batch, with the test in the place of the batch's activity."""

from dataclasses import replace

import pytest
from pydantic_core import to_jsonable_python

from stockpot.engine.batch import BatchEngine
from stockpot.engine.engine import Engine
from stockpot.engine.messages import CallFinished, Outcome, TimerFired
from stockpot.engine.revival import Remains, revive
from stockpot.engine.state import Ending, Failure, Identity, RunState
from stockpot.engine.step import Call, StopBatch, Stored
from stockpot.values import dumps, read_as, size_of
from tests.support.recipes import broken, plan_of

ROWS = "nodes: {each: {use: foreach, with: {items: [1, 2], batch: 2}, nodes: {post: {use: work}}}}"


@pytest.mark.parametrize(
    ("trigger", "calls"),
    [
        ("on: node-completed, node: rows.each.post", ["rows.each[0].post", "rows.each[1].post"]),
        ("on: node-failed", ["rows.each[0].post", "rows.each[1].post"]),
        ("on: node-completed, node: rows.each", ["rows.each#0"]),
        ("on: execution-completed", ["rows.each#0"]),
    ],
)
def test_an_included_body_that_a_trigger_watches_is_not_batched(trigger, calls):
    recipe = "nodes: {rows: {use: include, with: {recipe: rows}}}\ntriggers: {seen: {%s, run: rows}}"

    step = Engine(plan_of(recipe % trigger, rows=ROWS), RunState(Identity("run"), {})).advance(0)

    assert [call.path for call in step.actions] == calls


DONE, FAILED = Ending("completed", "done"), Ending("failed", error=Failure("boom", "It broke."))
TWICE = """
nodes:
  each: {use: foreach, retry: 1, with: {items: [0, 1, 2, 3], batch: 2, concurrency: 4}, nodes: {post: {use: work}}}
"""


def report(call, endings):
    return CallFinished(call.path, call.id, Outcome(to_jsonable_python(endings)))


@pytest.mark.parametrize(
    ("outcome", "forgotten", "sent"),
    [
        (Outcome(to_jsonable_python({2: DONE, 3: Ending("canceled")})), ["each[1].", "each[3]."], [[1], [3]]),
        (Outcome(failure=Failure("worker_lost", "Gone.")), ["each[1]."], [[1], [2, 3]]),
    ],
    ids=["reported", "unheard"],
)
def test_a_foreach_hears_its_other_batches_out_before_it_is_repeated(outcome, forgotten, sent):
    engine = Engine(plan_of(TWICE), RunState(Identity("run"), {}))
    first, second = engine.advance(0).actions

    assert engine.advance(1, [report(first, {0: DONE, 1: FAILED})]).actions == [StopBatch(second.id)]
    (pause,) = engine.advance(2, [CallFinished(second.path, second.id, outcome)]).actions
    step = engine.advance(pause.due, [TimerFired(pause)])

    assert step.journal.forgotten == forgotten
    assert [list(each.batch.items) for each in step.actions if isinstance(each, Call)] == sent


LOOKING_UP = """
nodes:
  table: {use: set, with: {value: "{{ input.text ~ '!' }}"}}
  small: {use: set, with: {value: 1}}
  each:
    use: foreach
    after: [table, small]
    with: {items: [0], batch: 1}
    nodes: {row: {use: set, with: {value: "{{ [nodes.table[-1], input.text[item], nodes.small] }}"}}}
"""


def test_a_batch_is_sent_only_the_places_of_large_values():
    plan, input = plan_of(LOOKING_UP), {"text": "x" * 100_000}
    (call,) = Engine(plan, RunState(Identity("run"), input)).advance(0).actions
    assert size_of(call) < 5_000

    values = {Stored(None, ""): input, Stored("table", ""): input["text"] + "!"}
    engine = BatchEngine(plan, read_as(Call, dumps(call)).batch, call.key, {}, values)
    engine.advance(0)

    assert engine.endings == {0: Ending("completed", ["!", "x", 1])}


def records_of(*steps):
    return {record.path: record for step in steps for record in step.journal.nodes}


def revived(plan, *steps, held=False):
    return Engine(plan, revive(plan, Identity("run"), Remains({}, 0, records_of(*steps), held=held), 1))


def test_a_held_run_that_is_recovered_takes_up_its_batches_in_flight_and_no_others():
    plan = plan_of(TWICE.replace("concurrency: 4", "concurrency: 2"))
    step = Engine(plan, RunState(Identity("run"), {})).advance(0)

    assert revived(plan, step, held=True).advance(1).actions == step.actions


def test_a_failing_foreach_that_is_recovered_still_hears_its_batches_out():
    plan = plan_of(TWICE)
    engine = Engine(plan, RunState(Identity("run"), {}))
    first, second = (began := engine.advance(0)).actions
    begun = BatchEngine(plan, replace(second.batch, at_once=1), second.key, {}).advance(0)
    failing = engine.advance(1, [report(first, {0: DONE, 1: FAILED})])

    engine = revived(plan, began, begun, failing)
    stop, again = engine.advance(1).actions
    assert (stop, again.id, engine.node("each").status) == (StopBatch(second.id), second.id, "running")

    in_place_of_the_lost = BatchEngine(plan, again.batch, again.key, records_of(begun))
    assert in_place_of_the_lost.advance(1).actions == []
    assert in_place_of_the_lost.endings == {2: Ending("canceled")}


def batch_of(body):
    plan = plan_of(f"nodes: {{each: {{use: foreach, with: {{items: [0], batch: 1}}, nodes: {body}}}}}")
    (call,) = Engine(plan, RunState(Identity("run"), {})).advance(0).actions
    return lambda *steps: BatchEngine(plan, call.batch, call.key, records_of(*steps))


def fail(engine, call, now, *, retry):
    return engine.advance(now, [CallFinished(call.path, call.id, broken(retry=retry))])


def test_a_batch_that_loses_its_worker_counts_its_attempts_on():
    batch = batch_of("{post: {use: work, retry: 1}}")
    engine = batch()
    (first,) = (began := engine.advance(0)).actions
    failed = fail(engine, first, 1, retry=True)

    (second,) = (again := batch(began, failed).advance(2)).actions
    (repeated,) = (engine := batch(began, failed, again)).advance(3).actions
    fail(engine, repeated, 4, retry=True)

    assert [(call.key, call.attempt) for call in (second, repeated)] == [(first.key, 2)] * 2
    assert engine.endings[0].status == "failed"


def test_a_batch_leaves_nothing_running_of_what_a_lost_one_had_begun():
    batch = batch_of("{a: {use: work}, inner: {use: foreach, with: {items: [0]}, nodes: {b: {use: work}}}}")
    engine = batch()
    began = engine.advance(0)
    failed = fail(engine, began.actions[0], 1, retry=False)

    records = records_of(began, failed, batch(began, failed).advance(2))

    assert {path: record.status for path, record in records.items()} == {
        "each[0].a": "failed",
        "each[0].inner": "canceled",
        "each[0].inner[0].b": "canceled",
    }
