"""What `validate` makes of the settings of `http`, of which `paginate` has expressions of its own."""

import pytest

from stockpot.language.compiler import compile_recipe
from stockpot.language.expressions import render
from stockpot.language.meaning import same_meaning
from stockpot.values import dumps
from tests.support.recipes import CATALOGUE, problems_of


def recipe(**settings):
    return dumps({"nodes": {"get": {"use": "http", "with": {"url": "https://example.com", **settings}}}})


def compiled(**settings):
    return compile_recipe(recipe(**settings), CATALOGUE).program.graph.nodes["get"]


@pytest.mark.parametrize("following", ["body.next", '{{ body["é\\n"] ~ "{{" }}\n', {"after": ["{{ body.last }}", 1]}])
def test_they_reach_the_component_as_written_while_the_rest_is_rendered(following):
    settings = compiled(paginate={"next": following, "max": "{{ input.most }}"}).settings

    assert render(settings["paginate"], {"input": {"most": 3}}) == {"next": following, "max": 3}


@pytest.mark.parametrize(
    ("paginate", "words"),
    [
        ({"next": "body.("}, "paginate.next: "),
        ({"next": {"after": "{{ body.a | nosuch }}"}}, "paginate.next.after: "),
        ({"next": "/a?b={{ body.b }}"}, "should be one expression"),
        ({"next": "secrets.KEY"}, "reads `secrets`, but it sees only `body`, `headers`, `page`"),
        ({"items": "{{ data.rows }}"}, "reads `data`"),
        ({"next": "headers['X-Next']"}, "Write `x-next`"),
        ({"nxet": "body.next"}, "Did you mean `next`?"),
        ({"max": 0}, "paginate.max"),
        ({"max": "{{ body.n }}"}, "no such name"),
        ("{{ input.paging }}", "write it out"),
        (True, "paginate"),
    ],
)
def test_mistakes_are_refused(paginate, words):
    (problem,) = problems_of(recipe(paginate=paginate))

    assert words in problem.message


@pytest.mark.parametrize(
    ("settings", "setting"),
    [
        ({"json": {}, "multipart": {}}, "multipart"),
        ({"form": {}, "multipart": "{{ input.parts }}"}, None),
        ({"paginate": {}, "response": "file"}, "paginate"),
        ({"json": {}, "form_style": "brackets"}, "form_style"),
        ({"query": "{{ input.q }}", "form_style": "brackets", "paginate": {}}, None),
    ],
)
def test_settings_that_do_not_go_together_are_warned_of(settings, setting):
    warnings = compile_recipe(recipe(**settings), CATALOGUE).warnings

    assert [each.path for each in warnings] == ([f"nodes.get.with.{setting}"] if setting else [])


def test_a_listing_has_a_day_where_a_request_has_five_minutes():
    assert (compiled(paginate={}).timeout, compiled().timeout) == (86_400, 300)


def test_multipart_is_a_post_whether_or_not_that_is_written():
    assert same_meaning(compiled(multipart={"a": 1}), compiled(multipart={"a": 1}, method="POST"))
    assert not same_meaning(compiled(multipart={"a": 1}), compiled(multipart={"a": 1}, method="GET"))
