import jinja2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stockpot.errors import ExpressionError, Invalid, StockpotError
from stockpot.language.compiler import compile_recipe
from stockpot.language.expressions import Read, reads_of, render
from stockpot.language.meaning import same_template
from stockpot.testing import simulate
from stockpot.values import dumps
from tests.support.recipes import CATALOGUE

names = st.sampled_from(["a", "b", "ns.n"])
terms = st.one_of(names, st.sampled_from(["1", "2"]))
sums = st.builds("({} + {})".format, terms, terms)
tests = st.builds("{} is odd".format, sums)
statements = st.recursive(
    st.one_of(st.builds("{{{{ {} }}}},".format, sums), st.builds("{{% set {} = {} %}}".format, names, sums)),
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, inner, inner),
        st.builds("{{% if {} %}}{}{{% else %}}{}{{% endif %}}".format, tests, inner, inner),
        st.builds("{{% for b in [1, 2, a] if {} %}}{}{{% else %}}{}{{% endfor %}}".format, tests, inner, inner),
        st.builds("{{% for i in [1, 2] %}}{}{{% endfor %}}".format, inner),
        st.builds("{{% set a | length %}}{}{{% endset %}}".format, inner),
    ),
    max_leaves=10,
)


@given(statements)
def test_scopes_are_jinjas(body):
    template = "{% set a, b = 1, 2 %}{% set ns = namespace(n=3) %}" + body + "{{ a }} {{ b }} {{ ns.n }}"

    assert render(template, {}) == jinja2.Template(template).render()


@pytest.mark.parametrize(
    ("template", "value", "reads"),
    [
        ("{% set n = data.n %}\n{# why #}\n{% set m = [n] %}\n{{ m }}\n", [2], ["data.n"]),
        ("{% set data = data.n %}{{ data }}", 2, ["data.n"]),
        ("{% set n = 1 %}#{{ n }}", "#1", []),
        ("{% if true %} {% endif %}{{ 1 }}", " 1", []),
        ("{% set n = data.nope %}{{ n | default(0) }}", 0, ["data.nope"]),
        ("{% if false %}{% set n = 1 %}{% endif %}{{ n is defined }}", False, []),
        ("{% if false %}{% set data = {} %}{% endif %}{{ data.n }}", 2, ["data.n"]),
        ("{% if item.a %}{% set item = {} %}{% endif %}{{ item.b }}", 4, ["item.a", "item.b"]),
        ("{% for i in [1] %}{% set data = i %}{% endfor %}{{ data.n }}", 2, ["data.n"]),
    ],
)
def test_value_and_reads(template, value, reads):
    assert dumps(render(template, {"data": {"n": 2}, "item": {"a": 0, "b": 4}})) == dumps(value)
    assert reads_of(template) == [Read(*each.split(".")) for each in reads]


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("{% set a, b = [1] %}", r"`set` cannot split \[1\] into 2"),
        ("{% set data.n = 1 %}", "not a variable"),
        ("{% set a = 1 %}{% set a.n = 1 %}", "namespace"),
        ("{% if false %}{% set a = 1 %}{% endif %}{{ a }}", "branch that was not taken"),
        ("".join(f"{{% set a{n} = 1 %}}" for n in range(201)), "limit of 200 variables"),
    ],
    ids=lambda each: each[:30],
)
def test_error(template, message):
    with pytest.raises(ExpressionError, match=message):
        render(template, {"data": {}})


def test_a_value_cannot_be_nested_without_end():
    with pytest.raises(StockpotError, match="depth"):
        render("{% set ns = namespace(a=1) %}{% for i in range(999) %}{% set ns.a = [ns.a] %}{% endfor %}", {})


def test_a_url_begins_after_its_variables():
    template = "{% set base = 'http://h' %}\n{% set name %}a/{{ 'b c' }}{% endset %} {{ base }}/{{ name }}"

    assert render(template, {}, url=True) == "http://h/a%2Fb%20c"


def test_what_is_set_is_part_of_the_meaning():
    assert not same_template("{% set a = 1 %}{{ a }}", "{% set a = 2 %}{{ a }}")
    assert same_template("{% set a = 1 %}{{ a }}", "{% set a=1 %}\n{{ a }}")


@pytest.mark.parametrize(("n", "status"), [(1, "skipped"), (2, "completed")])
def test_a_predicate_may_set_variables(n, status):
    node = {"use": "set", "with": {"value": 1}, "if": "{% set twice = input.n * 2 %}\n{{ twice > 3 }}\n"}

    assert simulate({"nodes": {"a": node}}, input={"n": n}).nodes["a"].status == status


def test_validate_tells_a_variable_from_the_name_that_it_hides():
    def warnings_of(value):
        first = {"use": "set", "with": {"value": {"body": "{{ input }}"}}, "if": "input"}
        recipe = {"nodes": {"a": first, "b": {"use": "set", "after": "a", "with": {"value": value}}}}
        return compile_recipe(dumps(recipe | {"output": "{% set a = nodes.a %}{{ a | d(0) }}"}), CATALOGUE).warnings

    assert warnings_of("{% set data = data.body %}{{ data.id }}") == []
    with pytest.raises(Invalid, match="Did you mean `body`"):
        warnings_of("{% set data = data.bdy %}{{ data.id }}")
