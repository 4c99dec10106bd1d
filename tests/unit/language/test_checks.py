import pytest

from stockpot.errors import Invalid
from stockpot.language.compiler import compile_recipe
from stockpot.language.inputs import accept_input
from tests.support.recipes import CATALOGUE, plan_of, problems_of


def test_every_problem_is_reported_at_once_with_its_place():
    problems = problems_of(
        """\
nodes:
  fetch: {use: htp}
  check: {use: condition, after: fecth, with: {operator: bigger, value: 1}}
  csv:
    use: convert
    after: check.ture
    retyr: 2
    with: {to: csv, value: "{{ nodes.fecth }}"}
"""
    )

    assert [(problem.line, problem.column, problem.path) for problem in problems] == [
        (2, 16, "nodes.fetch.use"),
        (3, 34, "nodes.check.after.0"),
        (3, 58, "nodes.check.with.operator"),
        (6, 12, "nodes.csv.after.0"),
        (7, 5, "nodes.csv.retyr"),
        (8, 28, "nodes.csv.with.value"),
    ]
    for problem, fix in zip(
        problems, ["`http`", "`fetch`", "'not-empty'", "`true`", "`retry`", "`fetch`"], strict=True
    ):
        assert fix in problem.message


def test_json_has_lines_too():
    (problem,) = problems_of('{\n\t"nodes": {\n\t\t"a": {"use": "nope"}\n\t}\n}')

    assert (problem.line, problem.column) == (3, 16)


def test_a_cycle_is_printed():
    (problem,) = problems_of("nodes: {a: {use: work, after: c}, b: {use: work, after: a}, c: {use: work, after: b}}")

    assert "a -> b -> c -> a" in problem.message


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("{use: set, with: {value: '{{ nodes.other }}'}}", "`other` is not an ancestor of `it`"),
        ("{use: set, with: {value: '{{ nodes.it }}'}}", "its own output"),
        ("{use: set, after: other, with: {value: '{{ other.x }}'}}", "Did you mean `nodes.other`?"),
        ("{use: set, with: {value: '{{ inptu.x }}'}}", "Did you mean `input`?"),
        ("{use: set, with: {value: '{{ run.name }}'}}", "`run` has no such key"),
        ("{use: set, with: {value: '{{ item }}'}}", "only in the body of a `foreach`"),
        ("{use: set, with: {value: '{{ secrets.A }}'}}", "only in the `with` of a component"),
        ("{use: work, if: '{{ secrets.A }}'}", "only in the `with` of a component"),
        ("{use: work, with: {value: '{{ secrets[input.name] }}'}}", "named outright"),
        ("{use: set, with: {value: '{{ 1 + }}'}}", "not a valid expression"),
        ("{use: set, with: {value: '{{ data | lenght }}'}}", "Did you mean `length`?"),
        ("{use: set, with: {value: '{{ data.keys() }}'}}", "Use a filter"),
        ("{use: set, with: {value: '{% include 1 %}'}}", "`{% for %}` and `{% set %}` work"),
        ("{use: work, if: '{{ data.n }} > 3'}", "should be one expression"),
        ("{use: set, with: {value: '{{ \"\\ud800\" }}'}}", "half of a surrogate pair"),
        ("{use: http}", "needs the key `url`"),
        ("{use: http, with: {url: x, heders: {}}}", "Did you mean `headers`?"),
        ("{use: convert, with: {to: xls}}", "is not one of"),
        ("{use: condition, with: {field: a}}", "needs `operator` or `expr`"),
        ("{use: condition, with: {field: a, operator: '=='}}", "needs a `value`"),
        ("{use: delay, with: {seconds: 1, for: 1h}}", "only one of"),
        ("{use: delay, with: {for: soon}}", "not a duration"),
        ("{use: switch, with: {cases: {error: true}}}", "cannot name a case `error`"),
        ("{use: work, join: some}", "'any' or 'all'"),
        ("{use: work, after: it}", "it -> it"),
        ("{use: work, nodes: {}}", "only `foreach`, `loop`, `group` and `race` have a body"),
        ("{use: fail, queue: gpu}", "runs inside the workflow"),
        ("{use: foreach, with: {items: []}}", "missing or empty"),
        ("{use: foreach, with: {items: [], as: data}, nodes: {a: {use: work}}}", "already means something"),
        ("{use: foreach, with: {items: []}, nodes: {a: {use: work, after: other}}}", "no such node beside it"),
        ("{use: foreach, with: {items: []}, nodes: {a: {use: work, if: nodes.other}}}", "not an ancestor of `it`"),
        ("{use: call, with: {recipe: '{{ input.name }}'}}", "needed before the run starts"),
        ("{use: work, parse: {schema: {type: texts}}}", "not a usable JSON Schema"),
        ("{use: work, parse: {schema: {pattern: '(?=a)'}}}", "RE2"),
        ("{with: {}}", "needs the key `use`"),
        ("hello", "should be an object"),
    ],
)
def test_a_mistake_says_how_to_mend_it(node, message):
    problems = problems_of(f"nodes:\n  other: {{use: work}}\n  it: {node}")

    assert message in problems[0].message
    assert {problem.line for problem in problems} == {3}


def test_a_node_id_is_an_identifier():
    assert "not a valid node id" in problems_of("nodes: {fetch-users: {use: work}}")[0].message


def test_the_limits_on_nodes_and_nesting_are_named():
    wide = "{" + '"nodes": {' + ",".join(f'"n{n}": {{"use": "work"}}' for n in range(5_001)) + "}}"
    deep = "nodes: {a: " + "{use: loop, with: {until: true}, nodes: {a: " * 9 + "{use: work}" + "}}" * 9 + "}"

    assert "limit of 5,000 nodes" in problems_of(wide)[0].message
    assert "limit of 8 bodies" in problems_of(deep)[0].message


def test_clamped_seconds_are_a_warning_that_points_to_for():
    (warning,) = compile_recipe("nodes: {a: {use: delay, with: {seconds: 999}}}", CATALOGUE).warnings

    assert "clamped to 300" in warning.message
    assert "`for`" in warning.message


INPUTS = plan_of(
    """
inputs:
  url: {type: string}
  limit: {type: integer, minimum: 1, default: 10}
nodes: {a: {use: work}}
"""
).program


def test_an_input_gets_its_default():
    assert accept_input(INPUTS, {"url": "u"}) == {"url": "u", "limit": 10}


def test_all_that_is_wrong_with_an_input_is_reported():
    with pytest.raises(Invalid) as refusal:
        accept_input(INPUTS, {"uri": "u", "limit": 0})

    assert [problem.path for problem in refusal.value.problems] == ["input.uri", "input.url", "input.limit"]
    assert "Did you mean `url`?" in refusal.value.message


def test_a_schema_cannot_fetch_another(service):
    program = plan_of({"inputs": {"a": {"$ref": service.on("/schema", {})}}, "nodes": {"a": {"use": "work"}}}).program

    with pytest.raises(Invalid, match="not inside it"):
        accept_input(program, {"a": 1})
    assert service.requests == []
