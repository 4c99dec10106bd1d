import pytest

from tests.support.recipes import broken, called, events_of, ok, start

DIAMOND = """
nodes:
  check: {use: condition, with: {field: amount, operator: ">", value: 10}}
  large: {use: set, after: check.true, with: {value: {size: large}}}
  audit: {use: set, after: large, with: {value: {audited: true}}}
  small: {use: set, after: check.cond-false, with: {value: {size: small}}}
  join:  {use: set, after: [audit, small], with: {value: "{{ data }}"}}
"""


def test_all_that_only_the_untaken_side_reaches_is_skipped():
    run = start(DIAMOND, {"amount": 5})

    assert run.statuses == {
        "check": "completed",
        "large": "skipped",
        "audit": "skipped",
        "small": "completed",
        "join": "completed",
    }
    assert run.ending.output == {"size": "small"}
    assert [event["reason"] for event in events_of(run, "node-skipped")] == [
        "`check` took `false`, not `true`.",
        "`large` was skipped.",
    ]


@pytest.mark.parametrize("verdict", [True, False])
def test_a_node_wired_to_both_sides_runs_once(verdict):
    run = start(
        "nodes: {check: {use: condition, with: {expr: input}}, both: {use: work, after: [check.true, check.false]}}",
        verdict,
    )
    run.finish("both", ok())

    assert called(run) == ["both"]
    assert run.status == "completed"


def test_a_join_after_two_parallel_conditions_runs_once_with_both_results():
    run = start(
        """
nodes:
  a: {use: condition, with: {expr: true}}
  b: {use: condition, with: {expr: false}}
  a_yes: {use: work, after: a.true}
  a_no:  {use: work, after: a.false}
  b_yes: {use: work, after: b.true}
  b_no:  {use: work, after: b.false}
  join:  {use: work, after: [a_yes, a_no, b_yes, b_no], with: {value: "{{ data }}"}}
"""
    )
    run.finish("b_no", ok({"b": 2, "last": "b"}))
    assert "join" not in run.calls
    run.finish("a_yes", ok({"a": 1, "last": "a"}))

    assert run.calls["join"].settings == {"value": {"a": 1, "last": "b", "b": 2}}
    assert called(run).count("join") == 1


@pytest.mark.parametrize(("join", "status"), [("any", "completed"), ("all", "skipped")])
def test_with_one_parent_skipped_and_one_slow_the_join_waits(join, status):
    run = start(
        f"nodes: {{no: {{use: work, if: false}}, slow: {{use: work}}, "
        f"join: {{use: set, after: [no, slow], join: {join}, with: {{value: 1}}}}}}"
    )
    assert run.statuses == {"no": "skipped", "slow": "running", "join": "pending"}

    run.finish("slow", ok())

    assert run.statuses["join"] == status


def test_an_output_that_is_not_an_object_joins_under_its_nodes_id():
    run = start(
        "nodes: {a: {use: set, with: {value: [1]}}, b: {use: set, with: {value: {x: 2}}}, "
        "c: {use: set, after: [a, b], with: {value: '{{ data }}'}}}"
    )

    assert run.ending.output == {"a": [1], "x": 2}


def test_several_end_nodes_give_an_object_of_those_that_completed():
    run = start(
        "nodes: {a: {use: set, with: {value: 1}}, b: {use: set, if: 1 > 2, with: {value: 2}}, "
        "c: {use: set, with: {value: 3}}}"
    )

    assert run.ending.output == {"a": 1, "c": 3}


def test_all_of_nodes_is_only_the_ancestors():
    run = start(
        "nodes: {other: {use: set, with: {value: 0}}, a: {use: set, with: {value: 1}}, "
        "b: {use: set, after: a, with: {value: '{{ nodes }}'}}}"
    )

    assert run.records["b"].output == {"a": 1}


@pytest.mark.parametrize(("n", "taken"), [(50, "big"), (5, "some"), (0, "rest")])
def test_a_switch_takes_the_first_true_case(n, taken):
    run = start(
        """
nodes:
  route: {use: switch, with: {cases: {big: "{{ data.n > 10 }}", some: data.n > 0}}}
  big:  {use: work, after: route.big}
  some: {use: work, after: route.some}
  rest: {use: work, after: route.default}
""",
        {"n": n},
    )

    assert called(run) == [taken]


def test_an_error_edge_handles_a_failure():
    run = start(
        "nodes: {a: {use: work}, next: {use: work, after: a}, "
        "rescue: {use: set, after: a.error, with: {value: '{{ data }}'}}}"
    )
    run.finish("a", broken())

    assert run.statuses == {"a": "failed", "next": "skipped", "rescue": "completed"}
    assert run.ending.output == {"rescue": {"code": "boom", "message": "It broke.", "node": "a"}}


def test_reading_a_skipped_node_says_so():
    run = start("nodes: {a: {use: work, if: false}}\noutput: '{{ nodes.a.name }}'")

    assert run.status == "failed"
    assert "`nodes.a` is missing: the node was skipped" in run.ending.error.message


@pytest.mark.parametrize(
    "node",
    [
        "{use: work, with: {value: '{{ 1 / 0 }}'}}",
        "{use: work, if: input.nope}",
        "{use: delay, with: {seconds: '{{ [] }}'}}",
    ],
)
def test_a_bad_expression_fails_its_node_without_retries(node):
    run = start(f"nodes: {{a: {node}}}")

    assert (run.status, run.ending.error.node, run.records["a"].attempts) == ("failed", "a", 1)
    assert called(run) == []
