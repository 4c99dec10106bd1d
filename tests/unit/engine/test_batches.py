"""The run's side of a batch, with the test in the place of the batch's activity."""

import pytest
from pydantic_core import to_jsonable_python

from stockpot.engine.batch import BatchEngine
from stockpot.engine.engine import Engine
from stockpot.engine.happenings import CallFinished, Outcome, TimerFired
from stockpot.engine.state import Ending, Failure, Identity, RunState
from stockpot.engine.step import Call, StopBatch, Stored
from stockpot.values import dumps, read_as, size_of
from tests.support.recipes import plan_of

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
