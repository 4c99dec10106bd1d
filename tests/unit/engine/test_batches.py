"""The run's side of a batch, with the test in the place of the batch's activity."""

import pytest

from stockpot.engine.engine import Engine
from stockpot.engine.state import Identity, RunState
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
