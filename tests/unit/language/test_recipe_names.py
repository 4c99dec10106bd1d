import pytest

from tests.support.recipes import problems_of


@pytest.mark.parametrize("name", ["_a", "-a", ".a"])
def test_the_rule_says_how_a_name_starts(name):
    (problem,) = problems_of(f"name: '{name}'\nnodes: {{a: {{use: work}}}}")

    assert "Start with a letter or digit" in problem.message
