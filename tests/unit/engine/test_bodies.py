import pytest

from tests.support.recipes import broken, called, ok, pending, start


def foreach(body="{a: {use: work, with: {value: '{{ item }}'}}}", settings="", keys=""):
    return f"nodes:\n  each: {{use: foreach, {keys} with: {{items: '{{{{ input }}}}', {settings}}}, nodes: {body}}}\n"


def test_one_callback_wakes_one_item_and_the_output_is_in_item_order():
    run = start(foreach(), ["x", "y", "z"])
    for index in range(3):
        run.finish(f"each[{index}].a", pending(f"t{index}"))
    run.call_back("each[1].a", {"task_id": "t1", "result": 1})
    assert [run.records[f"each[{index}].a"].status for index in range(3)] == ["paused", "completed", "paused"]
    assert run.status == "paused"

    run.call_back("each[2].a", {"task_id": "t2", "result": 2})
    run.call_back("each[0].a", {"task_id": "t0", "result": 0})

    assert run.ending.output == [0, 1, 2]
    assert len({call.key for call in run.world.calls}) == 3


def test_no_items_give_an_empty_list():
    assert start(foreach(), []).ending.output == []


@pytest.mark.parametrize(("items", "shown"), [(None, "null"), ({"a": 1}, '{"a":1}'), ("abc", '"abc"')])
def test_items_that_are_no_list_fail_with_the_path_and_the_value(items, shown):
    error = start(foreach(), items).ending.error

    assert f"with.items ({{{{ input }}}}) is {shown}" in error.message
    assert error.node == "each"


def test_too_many_items_name_the_limit():
    assert "limit of 100,000" in start(foreach(), [0] * 100_001).ending.error.message


def test_concurrency_bounds_the_open_items():
    run = start(foreach(settings="concurrency: 2"), [1, 2, 3])
    assert list(run.calls) == ["each[0].a", "each[1].a"]
    run.finish("each[1].a", ok())

    assert list(run.calls) == ["each[0].a", "each[2].a"]


def test_nothing_leaks_from_one_item_to_the_next():
    body = "{odd: {use: set, if: item % 2, with: {value: '{{ item }}'}}}, output: \"{{ nodes.odd | default('none') }}\""

    assert start(foreach(body, "concurrency: 1"), [1, 2, 3]).ending.output == [1, "none", 3]


def test_a_nested_body_sees_the_names_and_nodes_around_it():
    run = start(
        """
nodes:
  unit: {use: set, with: {value: g}}
  rows:
    use: foreach
    after: unit
    with: {items: "{{ input }}", as: row}
    nodes:
      cells:
        use: foreach
        with: {items: "{{ row }}"}
        nodes:
          show: {use: set, with: {value: "{{ node.path }} {{ index }}/{{ row | length }} {{ data }}{{ nodes.unit }}"}}
""",
        [[5], [6, 7]],
    )

    assert run.ending.output == [
        ["rows[0].cells[0].show 0/1 5g"],
        ["rows[1].cells[0].show 0/2 6g", "rows[1].cells[1].show 1/2 7g"],
    ]


def test_a_failed_item_stops_the_whole_run_at_once_but_calls_in_flight_are_kept():
    run = start(foreach(settings="concurrency: 2") + "  side: {use: work}\n  more: {use: work, after: side}", [1, 2, 3])
    run.finish("each[0].a", broken())
    run.finish("side", ok())
    run.finish("each[1].a", ok("kept"))

    assert (run.status, run.ending.error.node) == ("failed", "each[0].a")
    assert run.statuses == {"each": "failed", "side": "completed", "more": "canceled"}
    assert run.records["each[1].a"].output == "kept"
    assert "each[2].a" not in called(run)


def test_collect_keeps_each_error_in_its_place():
    run = start(foreach(settings="on_error: collect"), [1, 2])
    run.finish("each[0].a", broken())
    run.finish("each[1].a", ok(2))

    assert run.ending.output == [{"error": {"code": "boom", "message": "It broke.", "node": "each[0].a"}}, 2]


def test_a_repeated_foreach_keeps_finished_items_and_gives_the_rest_new_keys():
    run = start(foreach(keys="retry: 1,"), [1, 2])
    run.finish("each[0].a", ok(1))
    run.finish("each[1].a", broken())
    run.world.sleep(1)
    run.finish("each[1].a", ok(2))

    assert run.ending.output == [1, 2]
    assert called(run) == ["each[0].a", "each[1].a", "each[1].a"]
    assert len({call.key for call in run.world.calls}) == 3
    assert len({event.key for event in run.events}) == len(run.events)


def loop(settings):
    return (
        f"nodes: {{count: {{use: loop, with: {{{settings}}}, "
        f"nodes: {{add: {{use: set, with: {{value: '{{{{ (previous | default(0)) + 1 }}}}'}}}}}}}}}}"
    )


@pytest.mark.parametrize("until", ["nodes.add == 3", "data == 3", "previous == 3", "index == 2"])
def test_a_loop_repeats_until_its_condition_holds(until):
    assert start(loop(f"until: {until}")).ending.output == 3


def test_previous_is_null_in_the_first_round():
    run = start(
        "nodes: {l: {use: loop, with: {until: true}, "
        "nodes: {a: {use: set, with: {value: '{{ [previous, previous is none] }}'}}}}}"
    )

    assert run.ending.output == [None, True]


def test_a_loop_rests_between_rounds_and_fails_at_max():
    run = start(loop("until: false, max: 3, every: 1m"))
    run.world.sleep(119)
    assert run.status == "running"
    run.world.sleep(1)

    assert (run.ending.error.code, run.records["count[2].add"].output) == ("loop_limit", 3)


DOUBLE = (
    "inputs: {n: {type: integer}, by: {default: 2}}\n"
    "nodes: {times: {use: set, with: {value: '{{ input.n * input.by }}'}}}"
)


def test_include_runs_in_the_same_run_with_its_own_input():
    run = start(
        "nodes: {sub: {use: include, with: {recipe: double, input: {n: '{{ input.m }}'}}}}", {"m": 4}, double=DOUBLE
    )

    assert (run.ending.output, run.records["sub.times"].output, run.children) == (8, 8, {})


@pytest.mark.parametrize("use", ["include", "call"])
def test_the_input_of_another_recipe_is_checked(use):
    run = start(f"nodes: {{sub: {{use: {use}, with: {{recipe: double, input: {{n: x}}}}}}}}", double=DOUBLE)

    assert run.ending.error.code == "invalid_input"


@pytest.mark.parametrize("use", ["include", "call"])
@pytest.mark.parametrize(("depth", "status"), [(16, "completed"), (17, "failed")])
def test_recursion_is_refused_past_the_limit(use, depth, status):
    run = start(
        f"nodes: {{down: {{use: {use}, if: input > 0, with: {{recipe: main, input: '{{{{ input - 1 }}}}'}}}}}}", depth
    )

    assert run.status == status
    assert status == "completed" or "limit of 16" in run.ending.error.message
