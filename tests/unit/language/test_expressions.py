import pytest
from hypothesis import given
from hypothesis import strategies as st

from stockpot.errors import ExpressionError, LimitExceeded, StockpotError
from stockpot.language.expressions import render
from stockpot.language.expressions.filters import FILTERS
from stockpot.values import dumps, limits, loads

NAMES = {
    "order": {"items": [{"name": "leek", "n": 2}, {"name": "kale", "n": 1}], "id": 7615917337495251231, "note": None},
    "trap": "{{ 7*7 }}",
}


@pytest.mark.parametrize(
    ("template", "value"),
    [
        ("{{ order.items }}", NAMES["order"]["items"]),
        ("{{ order.items.0.name }}", "leek"),
        ("{{ order['items'][-1].n }}\n", 1),
        ("{{ order.id + 1 }}", 7615917337495251232),
        ("#{{ order.id }}", "#7615917337495251231"),
        ("{{ trap }}", "{{ 7*7 }}"),
        ("a {{ trap }} {{ order.note }} {{ true }} {{ order.items.1 }}", 'a {{ 7*7 }} null true {"name":"kale","n":1}'),
        ("{{ 'n=' ~ order.note }}", "n=null"),
        ("{{ '12' }}", "12"),
        ("{{ order.nope.deeper | default('none') }}", "none"),
        ("{{ order.nope is defined }}", False),
        ("{{ [] | first | default(0) }}", 0),
        ("{{ order.items | map(attribute='name') | join(', ') }}", "leek, kale"),
        ("{{ order.items | selectattr('n', 'gt', 1) | map(attribute='name') }}", ["leek"]),
        ("{{ order.items | sort(attribute='n') | first }}", {"name": "kale", "n": 1}),
        ("{{ order.items | sum(attribute='n') }}", 3),
        ("{{ [{'items': 1}] | map(attribute='items') | list }}", [1]),
        ("{{ [[1, 2], [3, 0]] | sort(attribute=-1) | map(attribute=0) }}", [3, 1]),
        ("{{ [{'a': 1}, {'a': 1.0}, {'a': 2}] | unique }}", [{"a": 1}, {"a": 2}]),
        ("{{ [1, 1.0, 2.5, 'a', '1', [1], none] | select('in', range(20) + ['a', [1.0]]) }}", [1, 1.0, "a", [1]]),
        (
            "{% for a in [1, 2] %}{% for b in [3, 4] if b > a + 1 %}{{ a * 10 }}+{{ b }} {% endfor %}{% endfor %}",
            "10+3 10+4 20+4 ",
        ),
        ("{% for a in [1, 2] %}{% for a in [a * 3] %}{{ a + 1 }}{% endfor %}{{ a + 1 }}{% endfor %}", "4273"),
        ("{% for a in [1] %}{{ order.nope.x + 1 if a > 1 else 'never read' }}{% endfor %}", "never read"),
        ("{{ '%s: %+06.1f%% of %x' | format(order.note, 2.25, 255) }}", "null: +002.2% of ff"),
        ("{{ '%(name)s %(n)03d' % order.items.0 }} {{ '%s-%s' % (1, 2) }} {{ 7 % 4 }}", "leek 002 1-2 3"),
        (
            "{{ 0.256 | format('.1%') }} {{ 2 | format('%.2f') }} {{ order.id | format('_') }}",
            "25.6% 2.00 7_615_917_337_495_251_231",
        ),
        ("{{ '{1:>5}|{0}|{{}}|{n:.0%}'.format(true, 'a', n=1) }}", "    a|true|{}|100%"),
        ("{{ [2.675, -0.001, 1e21] | map('number_format', 2) }}", ["2.68", "0.00", "1,000,000,000,000,000,000,000.00"]),
        ("{{ order.items | selectattr('name', 'endswith', ['ek', 'x']) | length }}", 1),
        ("{{ order.items.0.name.startswith('le') and trap is not endswith('{') }}", True),
        ("{{ '<!-- a > b --><p>x\n &lt;y&gt;</p> 1 < 2' | striptags }}", "x <y> 1 < 2"),
        ("{{ range(4) | slice(3, 'x') }}", [[0, 1], [2, "x"], [3, "x"]]),
        ("{{ range(5) | batch(2) }}", [[0, 1], [2, 3], [4]]),
        ("{{ '7615917337495251231' | int }}", 7615917337495251231),
        ("{{ {'b': 1, 'a': 2} | tojson }}", '{"b":1,"a":2}'),
        (
            "{% for i in order.items %}{{ loop.index }}.{{ i.name }}{% if not loop.last %} {% endif %}{% endfor %}",
            "1.leek 2.kale",
        ),
        ("{% for k, v in {'a': 1} | items %}{{ k }}={{ v }}{% endfor %}", "a=1"),
        ("{% if order.note %}a{% elif order.id %}b{% else %}c{% endif %}", "b"),
        ("{# not a template #}", "{# not a template #}"),
        ({"{{ key }}": ["{{ 1 < 2 <= 2 }}"]}, {"{{ key }}": [True]}),
    ],
)
def test_value(template, value):
    assert dumps(render(template, NAMES)) == dumps(value)


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("{{ order.itmes.0 }}", "`order.itmes` is missing.*Did you mean `items`?"),
        ("{{ order.items.5 }}", "list of 2"),
        ("{{ order.note.text }}", "`order.note` is null"),
        ("{{ [order.nope] }}", "`order.nope` is missing"),
        ("{{ {'a': order.nope} }}", "`order.nope` is missing"),
        ("{{ order.items | map(attribute='nmae') }}", "Did you mean `name`?"),
        ("{{ order.nope == 1 }}", "is missing"),
        ("{{ order.nope | length }}", "is missing"),
        ("{{ trap.__class__ }}", "is missing"),
        ("{{ [trap] | map(attribute='__class__') }}", "is missing"),
        ("{{ trap | truncate(1) }}", "length must be at least"),
        ("{{ order.items | sort('n') }}", "`sort` cannot take"),
        ("{{ 1 / 0 }}", "division by zero"),
        ("{{ 'a' + 1 }}", "cannot be calculated"),
        ("{{ 'a' < 1 }}", "cannot be compared"),
        ("{{ 'soup' | int }}", "not a number"),
        ("{{ '%d' | format('3') }}", "needs a number"),
        ("{{ '%(a)s' | format(b=1) }}", "place for `a`"),
        ("{{ '{0.__class__}'.format(1) }}", "is not like"),
        ("{{ 55296 | format('c') }}", "not a format"),
        ("{{ '3' | number_format }}", "not a number"),
        ("{{ order.id.startswith('7') }}", "needs text"),
        ("{{ '%ff' | urldecode }}", "not UTF-8"),
        ("{{ trap | slice(2) }}", "write `value.0:10.`"),
    ],
)
def test_error(template, message):
    with pytest.raises(ExpressionError, match=message):
        render(template, NAMES)


@pytest.mark.parametrize(
    "template",
    [
        "{{ 'x' * 10**10 }}",
        "{{ 9 ** (9 ** 9) }}",
        "{{ range(10**12) }}",
        "{{ '%999999999d' | format(1) }}",
        "{{ 1.5 | format('.999999999f') }}",
        "{{ ('{0}' * 1000).format('x' * 100000) }}",
        "{{ (10**2000) | number_format(thousands='x' * 1000000) }}",
        "{{ [] | slice(10**9) }}",
        "{{ [1] | slice(1000, 'x' * 100000) }}",
        "{% set a = ['x' * 100000] %}" + "{% set a = [a, a] %}" * 40 + "{{ 1 }}",
        "{% set a = 'x' %}" + "{% set a %}{{ a }}{{ a }}{% endset %}" * 40 + "{{ 1 }}",
        "{% set n = namespace(a=[1]) %}{% for i in range(40) %}{% set n.a = n.a + n.a %}{% endfor %}",
        "{{ [[0] * 10000] * 10000 }}",
        "{{ ('x' * 100000) | replace('x', 'y' * 100000) }}",
        "{{ range(100000) | join('x' * 100000) }}",
        "{{ range(100000) | map(attribute='a', default='x' * 100000) }}",
        "{% for a in range(1000) %}{% for b in range(1000) %}{% endfor %}{% endfor %}",
        "{{ range(10**2000, 10**2000 + 100000) }}",
        "{{ range(1000) | batch(1) | map('zip', ['x' * 100000]) }}",
        "{{ [['x' * 100000]]" + " | map('pick', 0, -1) | map('values') | batch(1)" * 12 + " }}",
        "{% for a in [['x' * 100000] * 100] %}{% for b in [[a, a, a]] %}{{ [b, b] | length }}{% endfor %}{% endfor %}",
    ],
)
def test_work_is_bounded(template, monkeypatch):
    monkeypatch.setattr(limits, "EXPRESSION_STEPS", 1_000_000)
    with pytest.raises(LimitExceeded, match="limit"):
        render(template, {})


@pytest.mark.parametrize(
    ("template", "url"),
    [
        ("{{ base }}/u/{{ name }}?q={{ name }}", "http://h/v1/u/a%20b%2Fc%3F?q=a%20b%2Fc%3F"),
        ("{{ base }}/{{ name | safe }}", "http://h/v1/a b/c?"),
        ("{{ base }}/{{ name | urlencode }}", "http://h/v1/a%20b%2Fc%3F"),
        ("{{ base }}/{{ '..' }}", "http://h/v1/%2E%2E"),
    ],
)
def test_a_value_in_a_url_stays_one_value(template, url):
    assert render(template, {"base": "http://h/v1", "name": "a b/c?"}, url=True) == url


atoms = st.sampled_from(
    ["order", "order.items", "order.note", "order.nope", "trap", "0", "-2", "1.5", "''", "'n'", "[]", "true"]
)
expressions = st.recursive(
    atoms,
    lambda inner: st.one_of(
        st.builds(
            "({} {} {})".format, inner, st.sampled_from(["+", "*", "%", "**", "~", "in", "<", "==", "or"]), inner
        ),
        st.builds("({} | {})".format, inner, st.sampled_from(sorted(FILTERS))),
        st.builds("({} | {}({}))".format, inner, st.sampled_from(sorted(FILTERS)), inner),
        st.builds("{}[{}]".format, inner, inner),
        st.builds("[{}, {}]".format, inner, inner),
    ),
    max_leaves=6,
)


@given(expressions)
def test_any_expression_gives_json_or_a_message_and_changes_nothing(expression):
    before = dumps(NAMES)
    try:
        value = render(f"{{{{ {expression} }}}}", NAMES)
        assert loads(dumps(value)) == value
    except StockpotError as error:
        assert error.message
    assert dumps(NAMES) == before
