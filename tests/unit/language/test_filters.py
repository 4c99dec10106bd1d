import pytest

from stockpot.errors import ExpressionError, LimitExceeded
from stockpot.language.expressions import render
from stockpot.values import limits

NAMES = {
    "rows": [{"id": 1, "team": "ops"}, {"id": 2, "team": "dev"}, {"id": 3, "team": "ops"}],
    "now": "2026-03-28T11:00:00.000Z",
}


def value_of(expression):
    return render(f"{{{{ {expression} }}}}", NAMES)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("'2026-03-29T02:30' | date('Europe/Paris')", "2026-03-29T03:30:00+02:00"),
        ("'2026-10-25T02:30' | date('Europe/Paris')", "2026-10-25T02:30:00+02:00"),
        ("'2026-10-25T01:30Z' | date_start('hour', 'Europe/Paris')", "2026-10-25T02:00:00+01:00"),
        ("'2026-10-25T01:30Z' | date_add(60, zone='Europe/Paris')", "2026-10-25T02:31:00+01:00"),
        ("'2026-07-01' | date_start('year', 'Europe/Paris')", "2026-01-01T00:00:00+01:00"),
        ("'2024-03-31' | date_add(months=-1)", "2024-02-29T00:00:00Z"),
        ("1.5 | date", "1970-01-01T00:00:01.500Z"),
        ("'é1é2' | regex_replace('[0-9]', '$$$0', count=1)", "é$1é2"),
        ("'aé' | regex_replace('x*', '-')", "-a-é-"),
        ("'ab' | regex_replace('$', '!')", "ab!"),
        ("('a' * 5000 ~ '!') is matching('^(a+)+$')", False),
        ("['a1', 'b'] | select('matching', '[0-9]')", ["a1"]),
    ],
)
def test_edges(expression, value):
    assert value_of(expression) == value


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("'01/02/2026' | date", "date_parse"),
        ("1774695600000 | date", "milliseconds"),
        ("now | date('Europe/Pariss')", "Did you mean `Europe/Paris`"),
        ("now | date_format('%c')", "`%c` cannot be used"),
        ("'1 1' | date_parse('%d %d')", "`%d` is twice"),
        ("'1' | date_parse('%d %m')", "not a date of the form"),
        ("now | date_add('soon')", "not a duration"),
        ("now | date_add(months=999999)", "out of range"),
        ("'{' | fromjson", "not JSON"),
        ("'a*b' | b64decode", "not base64"),
        ("'/w==' | b64decode", "not UTF-8"),
        ("'a' | hash('sha265')", "Did you mean `sha256`"),
        ("'a' | regex_find('(?=a)')", "no look-around"),
        (r"'a' | regex_find('\ba')", "word boundary"),
        (r"'a' | regex_replace('(a)', '\1')", r"a group is `\$1`"),
        ("'a' | regex_replace('a', '$1')", "no group `1`"),
        ("rows | group_by('taem')", "Did you mean `team`"),
        ("rows | index_by('team')", '2 items have "ops"'),
        ("[1] | zip([])", "one length"),
    ],
)
def test_a_mistake_names_the_way_out(expression, message):
    with pytest.raises(ExpressionError, match=message):
        value_of(expression)


@pytest.mark.parametrize(
    "expression",
    [
        "('a' * 100000) | regex_find_all('a*b|a')",
        "('a' * 1000) | regex_replace('a', 'b' * 1000000)",
        "('a' * 1000000) is matching('(a|b){900}c')",
        "now | date_format('%B' * 1000000)",
        "range(100000) | map('date')",
        "([0] * 1000000) | group_by",
        "('[' * 90 ~ '0,' * 200000 ~ '0' ~ ']' * 90) | fromjson | tojson(8)",
    ],
)
def test_filters_pay_from_the_budget(expression, monkeypatch):
    monkeypatch.setattr(limits, "EXPRESSION_STEPS", 1_000_000)
    with pytest.raises(LimitExceeded):
        value_of(expression)
