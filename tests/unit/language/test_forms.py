"""What `validate` says of forms, and of links to approvals."""

import pytest

from stockpot.engine.tokens import ApprovalLink
from stockpot.language.compiler import compile_recipe
from stockpot.testing import simulate
from stockpot.values import dumps
from tests.support.recipes import CATALOGUE, problems_of

TEXT = {"type": "string"}
ASK = {"use": "approval"}


def with_form(inputs, *more):
    return dumps({"start": [{"form": {}}, *more], "inputs": inputs, "nodes": {"a": {"use": "work"}}})


def sending(link="links.ask", **keys):
    return {"use": "work", "with": {"value": f"{{{{ {link} }}}}"}, **keys}


@pytest.mark.parametrize(
    ("recipe", "paths"),
    [
        (with_form({"a": TEXT, "b": {"type": "array", "items": {"type": "file"}}, "c": {"default": 1}}), []),
        (with_form({}), ["start.0"]),
        (with_form({"a": {"type": "object"}, "b": {}}), ["inputs.a", "inputs.b"]),
        (with_form({"a": TEXT}, {"form": {"secret": "A"}}), ["start"]),
    ],
)
def test_warnings_of_a_form(recipe, paths):
    assert [warning.path for warning in compile_recipe(recipe, CATALOGUE).warnings] == paths


def test_an_input_cannot_have_the_name_of_the_hidden_field():
    assert [problem.path for problem in problems_of(with_form({"stockpot-once": TEXT}))] == ["inputs.stockpot-once"]


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        ({"ask": ASK, "tell": sending("links.aks")}, "Did you mean `ask`?"),
        ({"ask": ASK, "tell": sending("links.tell")}, "no such `approval`"),
        ({"ask": ASK, "tell": sending("links")}, "named outright"),
        ({"ask": ASK, "tell": sending(after="ask")}, "decided by then"),
        ({"ask": ASK, "g": {"use": "group", "after": "ask", "nodes": {"tell": sending()}}}, "decided by then"),
        ({"g": {"use": "group", "nodes": {"ask": ASK}}, "tell": sending()}, "no such `approval`"),
        ({"ask": ASK, "tell": sending(use="set")}, "runs as an activity"),
        ({"ask": ASK, "tell": {"use": "work", "if": "links.ask"}}, "runs as an activity"),
    ],
)
def test_a_link_that_could_not_work_is_refused(nodes, words):
    (problem,) = problems_of(dumps({"nodes": nodes}))

    assert words in problem.message


def test_an_inner_node_with_an_approvals_id_does_not_hide_it():
    inner = {"use": "group", "nodes": {"ask": {"use": "work"}, "tell": sending(after="ask")}}

    assert compile_recipe(dumps({"nodes": {"ask": ASK, "g": inner}}), CATALOGUE).warnings == []


def link_of_the_second_item(**settings):
    body = {"tell": {"use": "notify", "with": {"title": "{{ links.ask }}"}}, "ask": ASK}
    each = {"use": "foreach", "with": {"items": [{"ask": "its own"}] * 2, **settings}, "nodes": body}
    return simulate({"nodes": {"ask": ASK, "each": each}}).calls["each[1].tell"][0]["title"]


def test_a_case_sees_the_link_to_the_nearest_approval_of_that_name():
    assert ApprovalLink.claimed_by(link_of_the_second_item().rpartition("/approvals/")[2]).path == "each[1].ask"


def test_a_foreach_may_still_call_its_items_links():
    assert link_of_the_second_item(**{"as": "links"}) == "its own"
