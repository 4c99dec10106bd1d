"""Outputs that are made of other outputs."""

import pytest

from stockpot.store import commands
from stockpot.values import limits
from tests.support.recipes import broken, called, ok, plan_of, start

ITEMS = """
nodes:
  each: {use: foreach, with: {items: [0, 1, 2]}, nodes: {get: {use: work}}%s}
  pass: {use: condition, after: each, with: {expr: true}}
  read: {use: set, after: pass, with: {value: "%s"}}
"""


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(limits, "VALUE_BYTES", 1_000)
    monkeypatch.setattr(limits, "GATHERED_BYTES", 2_500)


def fed(recipe, size, **others):
    run = start(recipe, **others)
    while run.calls:
        run.finish(next(iter(run.calls)), ok("x" * size))
    return run


def test_items_may_give_more_together_than_one_node_may():
    assert fed(ITEMS % ("", "{{ data | map('length') | list }}"), 800).ending.output == [800] * 3


@pytest.mark.parametrize("output", ["", ", output: '{{ nodes.each }}'"])
def test_so_may_a_run(output):
    recipe = "{nodes: {each: {use: foreach, with: {items: [0, 1, 2]}, nodes: {get: {use: work}}}}%s}"

    assert fed(recipe % output, 800).ending.output == ["x" * 800] * 3


def test_so_may_several_end_nodes():
    assert list(fed("nodes: {a: {use: work}, b: {use: work}}", 800).ending.output) == ["a", "b"]


def test_beyond_the_limit_a_foreach_still_completes():
    run = fed(ITEMS % ("", "done"), 900)

    assert (run.ending.output, run.records["each[2].get"].output) == ("done", "x" * 900)
    assert "was not kept" in run.records["each"].output["stockpot.omitted"]


@pytest.mark.parametrize("reading", ["{{ data | length }}", "{{ nodes.each | default([]) }}"])
def test_reading_what_was_not_kept_fails_and_can_be_mended_with_no_call_repeated(reading):
    run = fed(ITEMS % ("", reading), 900)
    assert (run.ending.error.code, run.ending.error.node) == ("limit_exceeded", "read")

    run.retry(plan_of(ITEMS % (", output: '{{ nodes.get | length }}'", "{{ data }}")))

    assert (run.ending.output, len(called(run))) == ([900] * 3, 3)


PAGES = """
nodes:
  pages:
    use: loop
    retry: {max: 1, delay: 0}
    with: {until: "data.next is none", collect: true}
    nodes: {get: {use: work, with: {value: "{{ previous.next | default(0) }}"}}}
"""


def test_collect_gives_every_round_and_shows_each_round_only_the_last():
    run = start(PAGES)
    for index, cursor in enumerate([5, 6, None]):
        run.finish(f"pages[{index}].get", ok({"next": cursor}))

    assert run.ending.output == [{"next": 5}, {"next": 6}, {"next": None}]
    assert [call.settings["value"] for call in run.world.calls] == [0, 5, 6]


def test_collect_starts_over_with_its_loop_and_goes_on_with_its_run():
    run = start(PAGES)
    for cursor in (1, 2):
        run.finish("pages[0].get", ok({"next": cursor}))
        run.finish("pages[1].get", broken())
        run.world.sleep(0)

    run.retry()
    run.finish("pages[1].get", ok({"next": None}))

    assert run.ending.output == [{"next": 2}, {"next": None}]


def test_the_note_does_not_pass_for_data_among_the_outputs_of_several_end_nodes():
    inner = "nodes: {each: {use: foreach, with: {items: [0, 1, 2]}, nodes: {get: {use: work}}}, other: {use: work}}"
    outer = """
    nodes:
      part: {use: include, with: {recipe: inner}}
      read: {use: set, after: part, with: {value: "{{ data.each | length }}"}}
    """

    assert fed(outer, 900, inner=inner).ending.error.code == "limit_exceeded"


def test_a_run_whose_own_output_was_not_kept_may_be_retried_with_another_version(played):
    recipe = """
    nodes:
      each: {use: foreach, with: {items: [0, 1, 2]}, nodes: {get: {use: set, with: {value: "{{ 'x' * 900 }}"}}}%s}
    """
    id = played.start(recipe % "")
    assert "stockpot.omitted" in played.view(id).output

    smaller = plan_of(recipe % ", output: '{{ data | length }}'")
    played.do(commands.retry, "default", id, smaller, {"from": None}, None)
    played.settle()

    assert played.view(id).output == [900] * 3
    assert [event.type for event in played.events(id)].count("node-started") == 5
