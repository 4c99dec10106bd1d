import pytest

from stockpot.language.meaning import same_meaning, same_template
from stockpot.language.plan import PlanNode
from tests.support.recipes import plan_of

BODY = "nodes: {x: {use: work}}"


def node(text):
    recipe = f"nodes:\n  a: {{use: work}}\n  b: {{use: work}}\n  it: {{{text}}}"
    return plan_of(recipe).program.graph.nodes["it"]


def value(text):
    return f"use: set, with: {{value: {text}}}"


SAME = [
    (value("{a: 1, b: [{c: 1, d: 2}]}"), value("{b: [{d: 2, c: 1}], a: 1}")),
    (value("""'{{input["a"]|d("x")}}'"""), value('''"{{ (input.a) | default('x') }}"''')),
    (value("'a{# why #}b {{ input }}'"), value("'ab {{ input }}'")),
    (
        value("'{{ input | sort(reverse=true, attribute=1) }}'"),
        value("'{{ input | sort(attribute=1, reverse=True) }}'"),
    ),
    (value('''"{{ {'a': input, 'b': 2} }}"'''), value("{b: 2, a: '{{ input }}'}")),
    ("use: work, if: input.x", "use: work, if: '{{input.x}}'"),
    ("use: work", "use: work, if: true, name: It, retry: 9, timeout: 1m, local: true, with: {value: null}"),
    ("use: http, with: {url: u}", "use: http, with: {method: get, url: u, response: body, ok: 2xx}"),
    ("use: http, with: {url: u, json: {}}", "use: http, with: {url: u, json: {}, method: POST}"),
    ("use: code, with: {source: '1', time_limit: 60s}", "use: code, with: {source: '1', time_limit: 1m}"),
    ("use: code, with: {source: '1'}", "use: code, with: {source: '1', time_limit: 10s}"),
    ("use: delay, with: {for: 60s}", "use: delay, with: {for: 1m}"),
    ("use: delay, with: {seconds: 60}", "use: delay, with: {for: 1m}"),
    ("use: wait, with: {event: e}", "use: wait, with: {event: e, timeout: 24h}"),
    ("use: agent, with: {prompt: p}", "use: agent, with: {prompt: p, backend: codex, policy: {}}"),
    (
        f"use: foreach, with: {{items: [1]}}, {BODY}",
        f"use: foreach, with: {{items: [1], on_error: fail, as: item, batch: 5, concurrency: 2}}, {BODY}",
    ),
    (f"use: loop, with: {{until: data}}, {BODY}", f"use: loop, with: {{until: '{{{{data}}}}', max: 7}}, {BODY}"),
    ("use: work, after: [a, b]", "use: work, after: [b, a]"),
    ("use: work, after: a", "use: work, after: [a], join: all"),
    (
        "use: work, parse: {schema: {type: array, minItems: 1}}",
        "use: work, parse: {schema: {minItems: 1, type: array}}",
    ),
]
CHANGED = [
    (value("1"), value("true")),
    (value("1"), value("'1'")),
    (value("'{{ input == 1 }}'"), value("'{{ input == true }}'")),
    (value("[1, 2]"), value("[2, 1]")),
    (value("60s"), value("1m")),
    (value("'{{ input }}'"), value("'{{ input }} '")),
    (value('''"{{ {'a': 1, 'b': 2} | keys }}"'''), value('''"{{ {'b': 2, 'a': 1} | keys }}"''')),
    ("use: switch, with: {cases: {x: input.x, y: input.y}}", "use: switch, with: {cases: {y: input.y, x: input.x}}"),
    ("use: http, with: {url: u, json: {}}", "use: http, with: {url: u, json: {}, method: GET}"),
    ("use: http, with: {url: u, body: '{{ input }}'}", "use: http, with: {url: u, body: '{{ input }}', method: POST}"),
    ("use: export, with: {filename: f}", "use: export, with: {filename: f, content: null}"),
    ("use: call, with: {recipe: r}", "use: call, with: {recipe: r, input: null}"),
    ("use: delay, with: {seconds: 600}", "use: delay, with: {for: 10m}"),
    ("use: delay, with: {for: 0}", "use: delay"),
    (f"use: foreach, with: {{items: [1]}}, {BODY}", f"use: foreach, with: {{items: [1], on_error: collect}}, {BODY}"),
    (f"{value(repr('{{ data }}'))}, after: [a, b]", f"{value(repr('{{ data }}'))}, after: [b, a]"),
    ("use: export, with: {filename: f}, after: [a, b]", "use: export, with: {filename: f}, after: [b, a]"),
    ("use: delay, after: [a, b]", "use: delay, after: [b, a]"),
    ("use: work, after: [a, b]", "use: work, after: [a, b], join: all"),
    (f"use: loop, with: {{until: data}}, {BODY}", f"use: loop, with: {{until: data, collect: true}}, {BODY}"),
    ("use: work, after: a", "use: work, after: a.error"),
    ("use: work", "use: work, parse: {}"),
]


@pytest.mark.parametrize(("one", "other"), SAME)
def test_another_spelling_is_no_change(one, other):
    assert same_meaning(node(one), node(other))
    assert same_meaning(node(other), node(one))


@pytest.mark.parametrize(("one", "other"), CHANGED)
def test_what_could_give_another_result_is_a_change(one, other):
    assert not same_meaning(node(one), node(other))
    assert not same_meaning(node(other), node(one))


def test_a_plan_that_names_no_defaults_or_durations_is_compared_too():
    new = node("use: code, with: {source: '1', time_limit: 1m, memory_mib: 256}")
    old = PlanNode.model_validate(new.model_dump(exclude={"activity": {"defaults", "durations"}}))

    assert same_meaning(old, new)
    assert same_meaning(old, node("use: code, with: {source: '1', time_limit: 60, memory_mib: 256}"))
    assert not same_meaning(old, node("use: code, with: {source: '1', memory_mib: 256}"))


def test_outputs_are_compared_by_meaning():
    assert same_template({"a": "{{x}}", "b": 1}, {"b": 1, "a": "{{ x }}\n"})
    assert not same_template({"a": 1}, {"a": True})
