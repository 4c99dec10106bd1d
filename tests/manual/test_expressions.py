"""Each example in expressions.md gives its result."""

import re

import pytest

from stockpot.language.expressions import render
from stockpot.language.expressions.filters import FILTERS
from stockpot.values import dumps, loads
from tests.manual.pages import page, spans

PAGE = page("expressions")
ROWS, NOW = PAGE.says("read `rows` as `%s` and `now` as `%s`.")
EXAMPLES = [spans(" ".join(row)) for header, rows in PAGE.tables() if "Example" in header for row in rows]
TEMPLATES = [spans(" ".join(row)) for header, rows in PAGE.tables() if "Template" in header for row in rows]


@pytest.mark.parametrize(("expression", "result"), EXAMPLES)
def test_an_example(expression, result):
    assert dumps(render(f"{{{{ {expression} }}}}", {"rows": loads(ROWS), "now": NOW})) == dumps(loads(result))


@pytest.mark.parametrize(("template", "result"), TEMPLATES)
def test_a_template(template, result):
    assert dumps(render(template, {})) == dumps(loads(result))


def test_every_filter_has_an_example():
    assert set(FILTERS) == {name for each, _ in EXAMPLES for name in re.findall(r"\| (\w+)", each)}
