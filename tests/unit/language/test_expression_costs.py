import pytest
import re2
from hypothesis import assume, given
from hypothesis import strategies as st

from stockpot.errors import LimitExceeded
from stockpot.language.expressions import NOTHING, Budget, Missing, render
from stockpot.language.expressions.regex_cost import breadth_of, open_ended
from stockpot.values import limits

ROWS = 100_000


def spent(template, count):
    rows = [{"id": n, "name": f"Cook{n * 7919 % count}", "at": "2026-03-28", "tags": ["a"]} for n in range(count)]
    text = "".join(f"<b>thé</b> cook{n}@example.com\n" for n in range(count))
    render(template, {"rows": rows, "ids": list(range(0, count, 2)), "text": text}, budget := Budget())
    return budget


@pytest.mark.parametrize(
    "template",
    [
        "{% for r in rows %}{{ loop.index }},{{ r.id }},{{ r.name | upper }},{{ r.x | default('') }}\n{% endfor %}",
        "{% for r in rows if r.id not in ids %}{{ (rows | index_by('id'))[r.id].name }}{% endfor %}",
        "{% for r in rows if r.name is in(rows | map(attribute='name')) %}{{ r | tojson }}{% endfor %}",
        "{% for r in rows %}{{ r.tags | select('in', ids) | length }}{% endfor %}",
        "{% for r in rows %}{{ r.at | date_format('%d %B %Y', zone='Europe/Paris') }}{% endfor %}",
        "{{ rows | rejectattr('id', 'in', ids) | sort(attribute='name,id') | map(attribute='name') | unique | join }}",
        "{% set all = ids %}{% for r in rows %}{% set id = r.id %}{{ id in all }}{{ all | sum }}{% endfor %}",
        "{% for r in rows %}{{ '%05d' | format(r.id) }} {{ r.id | number_format(2) }}{% endfor %}",
        "{{ text | striptags | urldecode }}",
        "{{ rows | reject('in', rows[::2]) }}",
        "{{ rows | unique | group_by('name') | dictsort | length }}",
        "{{ rows | map('pick', 'id', 'name') | map('merge', {'a': 1}) }}",
        "{{ rows | map(attribute='at') | map('date_parse', '%Y-%m-%d') }}",
        "{{ rows | selectattr('name', 'matching', '^Cook[0-9]+$') }}",
        "{{ text | regex_find_all('[a-z0-9._-]+@[a-z0-9.-]+[.][a-z]{2,}') }}",
        "{{ text | regex_find_all('(?s)<b>(.*?)</b>') }}",
        r"{{ text | regex_replace('\\s+', ' ') }}",
        r"{{ text | regex_split('\r?\n') }}",
        "{{ text | title | split | count_by }}",
    ],
)
def test_ordinary_work_is_linear_and_has_room_for_many_rows(template):
    few, more = spent(template, 1_000), spent(template, 2_000)

    assert more.steps < 2.2 * few.steps
    assert (more.steps - few.steps) * ROWS / 1_000 < limits.EXPRESSION_STEPS
    assert (more.bytes - few.bytes) * ROWS / 1_000 < limits.EXPRESSION_BYTES


class Unread:
    """Cannot be written as JSON, so measuring a value that holds one fails."""


@pytest.mark.parametrize(
    ("template", "pick"),
    [
        ("{{ nodes.table }}", lambda result: result[7]),
        ("{{ nodes.tables[0] }}", lambda result: result[7]),
        ("{{ nodes.table[5:] }}", lambda result: result[2]),
        ("{{ (nothing | default([])) + nodes.table }}", lambda result: result[7]),
        ("{{ previous.rows + nodes.table + [1] }}", lambda result: result[107]),
        ("{{ {'rows': previous.rows + [1], 'n': previous.rows | length} }}", lambda result: result["rows"][7]),
        ("{{ previous | merge({'more': nodes.table | list}) }}", lambda result: result["more"][7]),
        ("{{ [previous.rows, nodes.table] | flatten if previous.rows != [] }}", lambda result: result[7]),
        ({"a": ["{{ 1 }}"] * 20, "b": "{{ previous }}"}, lambda result: result["b"]["rows"][7]),
    ],
)
def test_picking_and_appending_read_nothing_and_keep_the_same_objects(template, pick):
    table = [{"cell": Unread()} for _ in range(100)]
    names = {"nodes": {"table": table, "tables": [table]}, "previous": {"rows": table}, "nothing": NOTHING}

    assert pick(render(template, names)) is table[7]


def test_many_references_to_a_large_value_are_paid_for():
    with pytest.raises(LimitExceeded, match="64 MiB"):
        render(["{{ large }}"] * 100, {"large": ["x" * limits.MIB]})


def test_all_nodes_are_those_that_completed():
    assert render("{{ nodes }}", {"nodes": {"a": 1, "b": Missing(lambda: "It was skipped.")}}) == {"a": 1}


@pytest.mark.parametrize("pattern", ["a.*z|a", "a(.*z)?", r"(?s)\Qa\E(?:[^]z]*\bz)?", r"a(\pL*\x{7a})?"])
def test_a_search_that_reads_far_past_each_match_pays_for_it(pattern):
    with pytest.raises(LimitExceeded):
        render("{{ text | regex_find_all(pattern) }}", {"text": "aé" * 20_000, "pattern": pattern})


@pytest.mark.parametrize(
    ("pattern", "breadth"), [("leek|papaya", 3), ("aaa", 3), ("[ab]{20}c", 21), ("(a.){2,5}", 15), (r"\Q.{9}\E", 4)]
)
def test_breadth(pattern, breadth):
    assert breadth_of(pattern) == breadth


PARTS = r"a b é . \w [^a] []a] [[:alpha:]] \b ^ $ (a|b) (?P<n>é) * + ? *? | {2} {1,} { (?i) \pL \x61 \141 \Qa.\E \+"


@given(st.lists(st.sampled_from(PARTS.split()), max_size=5).map("".join), st.text("abé.+ ", max_size=8), st.data())
def test_what_the_open_ended_pattern_settles_early_does_not_depend_on_the_rest(pattern, text, data):
    options = re2.Options()
    options.log_errors = False
    try:
        whole = re2.search(pattern, text, options)
    except re2.error:
        assume(False)
    start = text[: data.draw(st.integers(0, len(text)))]
    early = re2.search(open_ended(pattern), start)

    assert early.end() == len(start) or early.span() == whole.span()
