import cProfile
import pstats
from contextlib import suppress

import pytest

from stockpot import component
from stockpot.components import component_of
from stockpot.errors import Invalid, StockpotError
from stockpot.language.catalogue import ComponentSpec
from stockpot.language.compiler import compile_recipe
from stockpot.language.expressions import render
from stockpot.language.store_check import check_against_store
from stockpot.values import dumps
from tests.manual.test_expressions import EXAMPLES
from tests.support.recipes import CATALOGUE, plan_of, problems_of


def warnings_of(recipe, catalogue=CATALOGUE):
    return compile_recipe(recipe if isinstance(recipe, str) else dumps(recipe), catalogue).warnings


def one_node(use, **settings):
    return {"nodes": {"a": {"use": use, "with": settings}}}


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("input | replace('x')", "needs the argument `new`. It is written `replace(old, new, count=-1)`"),
        ("input | upper(1)", "too many arguments"),
        ("input | split(',', separator=',')", "`separator` twice"),
        ("input | sort(attribut='a')", "Did you mean `attribute`?"),
        ("input | sort('name')", "needs true or false"),
        ("input | batch('2')", "needs a whole number"),
        ("input | batch(0)", "at least 1"),
        ("input | tojson(indent=-1)", "from 0 to 8"),
        ("input | hash('sha265')", "Did you mean `sha256`?"),
        ("input | map('uper')", "Did you mean `upper`?"),
        ("input | map(attr='a')", "Did you mean `attribute`?"),
        ("input | map('map', 'replace', 'a')", "needs the argument `new`"),
        ("input | selectattr('a', 'equals', 1)", "no test `equals`"),
        ("input | select('gt')", "needs the argument `other`"),
        ("input is divisibleby", "needs the argument `num`"),
        ("input is matching('(')", "not a regular expression"),
        ("input | regex_replace('(a)', '$2')", "no group `2`"),
        ("now | date_format('%Q', zone=input)", "`%Q` cannot be used"),
        ("now | date_format(input, 'Europe/Pari')", "Did you mean `Europe/Paris`?"),
        ("input | date_parse('%-d')", "cannot be used"),
        ("now | date_add('soon')", "not a duration"),
        ("now | date_add(hours=1)", "no argument `hours`"),
        ("now | date_diff(now, 'day')", "Did you mean `days`?"),
        ("now | date_start('quarter')", "does not know"),
        ("'01/02/2026' | date", "not a date"),
        ("[1] | slice(0, 10)", "write `value[0:10]`"),
        ("'%,d' | format(input)", "use `number_format`"),
        ("'%s of %s' | format(input)", "a place for value 2"),
        ("'{:.2f}' | format(input)", "use `fill`"),
        ("'{:.2q}'.format(input)", "not a format"),
        ("input.startswith(1)", "needs text or a list"),
        ("range(1, 5, 0)", "step cannot be 0"),
    ],
)
def test_a_use_that_can_only_fail_is_a_warning(expression, message):
    template = f"{{{{ {expression} }}}}"
    (warning,) = warnings_of(one_node("set", value=template))

    assert message in warning.message
    with pytest.raises(StockpotError):
        render(template, {"input": "a", "now": "2026-01-01"})


def test_a_slice_that_looks_like_a_start_and_a_length_is_a_warning():
    (warning,) = warnings_of(
        one_node("set", value=["{{ input | slice(2, 5) }}", "{{ input | slice(2, fill_with=5) }}"])
    )

    assert "write `value[0:10]`" in warning.message


def test_what_works_is_not_warned_of():
    more = ["input | map(input)", "input | date_format(input, none)", "input | int(default=0)", "[1] | sort(1)"]
    values = [f"{{{{ {each.replace('rows', 'input')} }}}}" for each in [*(each for each, _ in EXAMPLES), *more]]

    assert warnings_of(one_node("set", value=values)) == []


EVERYWHERE = """\
start: {webhook: {verify: token, secret: S}, if: body | upper(1)}
concurrency: {key: "{{ input | upper(1) }}"}
triggers: {t: {on: run-failed, run: other, input: "{{ event | upper(1) }}"}}
output: "{{ input | upper(1) }}"
nodes:
  each:
    use: foreach
    with: {items: []}
    output: |
      first line
        {{ item | upper(1) }}
    nodes:
      sum:
        use: code
        with:
          source: |
            x = 1
            sum([x, 2)
"""


def test_a_mistake_is_found_wherever_it_is_and_placed_within_its_text():
    lines = EVERYWHERE.splitlines()

    found = [(each.line, lines[each.line - 1][each.column - 1 :][:5]) for each in warnings_of(EVERYWHERE)]

    assert found == [(1, "upper"), (2, "upper"), (3, "upper"), (4, "upper"), (11, "upper"), (18, ")")]
    assert compile_recipe(EVERYWHERE, CATALOGUE, advise=False).warnings == []


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"source": "1\nbreak"}, "'break' outside loop (line 2, column 1)"),
        ({"source": "from __future__ import annotations\nclass A(metaclass=type): pass"}, "(line 2, column 9)"),
        ({"source": "def f():\n    import numpy"}, "no module `numpy` (line 2, column 5)"),
        ({"source": "{% raw %}{{1: 2}{% endraw %}"}, "never closed"),
        ({"source": "1", "time_limit": "2m"}, "at most 60s"),
        ({"source": "1", "inputs": {"a-b": "{{ input }}"}}, "cannot be the name of a variable"),
    ],
)
def test_code_that_cannot_run_is_a_warning(settings, message):
    (warning,) = warnings_of(one_node("code", **settings))

    assert message in warning.message


@pytest.mark.parametrize(
    "source",
    [
        "while True: pass",
        "import json\nreturn data",
        "try:\n  import numpy\nexcept ImportError:\n  pass",
        "({{ input }}",
        "",
    ],
)
def test_code_is_checked_without_being_run_or_rendered(source):
    assert warnings_of(one_node("code", source=source, time_limit="{{ input }}")) == []


def test_a_component_brings_its_own_check_which_is_not_published():
    def check(settings):
        if settings["sql"] is not ... and not settings["sql"].startswith("select"):
            yield "sql", "Only `select` is allowed."

    spec = component_of(component(name="query", check=check)(lambda sql: sql)).spec

    def messages(sql):
        return [each.message for each in warnings_of(one_node("query", sql=sql), {"query": spec})]

    assert messages("drop") == ["nodes.a.with.sql: Only `select` is allowed."]
    assert messages("select") == messages("{{ input }}") == []
    assert "check raised AttributeError" in messages(1)[0]
    assert ComponentSpec.model_validate_json(dumps(spec)).check is None


NODE = "nodes: {a: {use: work}}\n"


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ("nodes: {a: {use: work, retry: '2'}}", 'nodes.a.retry is "2". In quotes it is text: write 2 without them.'),
        ("nodes: {a: {use: work, local: 'true'}}", "write true without them"),
        ("nodes: {a: {use: work, local: yes}}", "Write true or false"),
        (NODE + "inputs: {n: {type: integer, default: '3'}}", "write 3 without them"),
        (NODE + "inputs: {n: {minimum: '3'}}", "write 3 without them"),
        (NODE + "description:", "It is empty"),
        (NODE + "inputs: {n: }\nstart: {cron: '@daily', input: {n: 1}}", "It is empty"),
        (NODE + "start: {cron: '@daily', timezone: }", "It is empty"),
        ("nodes: {a: {use: work, after: }}", "It is empty"),
        ("nodes: {a: {use: work, if: }}", "It is empty"),
        ("nodes: {a: {use: wait, with: {event: e, timeout: }}}", "It is empty"),
        ("nodes: {a: {use: http, with: {url: }}}", "It is empty"),
    ],
)
def test_a_quoted_or_empty_value_is_explained(recipe, message):
    (problem,) = problems_of(recipe)

    assert message in problem.message


def test_a_markdown_fence_is_named():
    assert "Markdown fence" in problems_of(f"```yaml\n{NODE}```")[0].message


def surroundings_of(recipe, secrets=(), **stored):
    compiled = compile_recipe(recipe, CATALOGUE)
    included = plan_of(NODE, **stored).programs
    return check_against_store(compiled.document, compiled.program, secrets, included)


def test_each_secret_that_is_needed_and_not_set_is_named_with_its_place():
    recipe = """\
start: {webhook: {verify: token, secret: HOOK}}
nodes:
  a: {use: work, with: {value: "{{ secrets.SET }} {{ secrets.OPTIONAL | default('') }} {{ secrets['TOKEN'] }}"}}
  b: {use: agent, with: {prompt: p, policy: {secretScope: [SET, KEY, "{{ input }}"]}}}
"""
    found = surroundings_of(recipe, ["SET"])

    assert [(each.line, each.message.split("`")[-2]) for each in found] == [
        (1, "stockpot secrets set HOOK"),
        (3, "stockpot secrets set TOKEN"),
        (4, "stockpot secrets set KEY"),
    ]


def test_triggers_that_an_include_would_lose_are_warned_of():
    recipe = """\
nodes:
  a: {use: include, with: {recipe: outer}}
  b: {use: call, with: {recipe: outer}}
  c: {use: include, with: {recipe: unstored}}
triggers:
  right: {on: node-failed, node: a.in.a, run: other}
  wrong: {on: node-failed, node: a.in.aa, run: other}
  unknown: {on: node-failed, node: c.any, run: other}
"""
    outer = "nodes: {in: {use: include, with: {recipe: inner}}}\ntriggers: {t: {on: run-failed, run: other}}"

    lost, wrong = surroundings_of(recipe, outer=outer, inner=NODE)

    assert (lost.line, wrong.line) == (2, 7)
    assert "triggers (`t`) do not fire in an include. Use `call`" in lost.message
    assert "no node `aa` there in `inner`. Did you mean `a`?" in wrong.message


def each_of(count, node):
    return {f"n{index}": node(index) for index in range(count)}


@pytest.mark.parametrize(
    "nodes",
    [
        lambda count: each_of(count, lambda index: {"use": "work", "after": f"nn{index}"}),
        lambda count: each_of(count, lambda index: {"use": "work", "if": f"nodes.x{index}_{count}"}),
        lambda count: {
            **each_of(count, lambda _: {"use": "work"}),
            "end": {"use": "work", "after": [f"n{index}.error" for index in range(count)]},
        },
    ],
    ids=["unknown edges", "unknown reads", "a wide join"],
)
def test_checking_takes_calls_in_proportion_to_the_nodes(nodes):
    def calls(count):
        with cProfile.Profile() as profile, suppress(Invalid):
            warnings_of({"nodes": nodes(count)})
        return pstats.Stats(profile).total_calls

    assert calls(200) < 4.8 * calls(50)
