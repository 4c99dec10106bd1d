"""The fields of errors, and of the data in undos, groups and `finally`."""

import pytest

from stockpot.language.compiler import compile_recipe
from tests.support.recipes import CATALOGUE, problems_of

RECIPE = """
nodes:
  book:
    use: set
    with: {value: {seat: 1}}
    retry: {if: "error.code == 'busy'"}
    catch: {gone: "error.details.status == 404"}
    undo: {use: work, with: {value: "{{ data.seat }}"}}
  tell: {use: work, after: book.gone, with: {value: "{{ data.details.body }}"}}
  both:
    use: group
    after: book
    nodes: {inner: {use: work, with: {value: "{{ data.seat + 1 }}"}}}
    output: {paid: true}
  then: {use: work, after: both, with: {value: "{{ data.paid }}"}}
finally:
  last: {use: work, if: nodes.book is defined, with: {value: "{{ nodes.book.seat }}"}}
"""


def test_fields_that_exist_pass():
    assert compile_recipe(RECIPE, CATALOGUE).warnings == []


@pytest.mark.parametrize(
    ("right", "wrong", "path"),
    [
        ("data.details", "data.seat", "nodes.tell.with.value"),
        ("data.seat }}", "data.set }}", "nodes.book.undo.with.value"),
        ("data.seat +", "data.set +", "nodes.both.nodes.inner.with.value"),
        ("data.paid", "data.pad", "nodes.then.with.value"),
    ],
)
def test_a_field_that_does_not_is_an_error(right, wrong, path):
    (problem,) = problems_of(RECIPE.replace(right, wrong))

    assert (problem.path, "has no such field" in problem.message) == (path, True)


@pytest.mark.parametrize(
    ("right", "path"),
    [
        ("error.code", "nodes.book.retry.if"),
        ("error.details", "nodes.book.catch.gone"),
        ("book.seat", "finally.last.with.value"),
    ],
)
def test_a_field_that_may_be_missing_is_a_warning(right, path):
    (warning,) = compile_recipe(RECIPE.replace(right, right[:-1]), CATALOGUE).warnings

    assert warning.path == path
    assert f"Did you mean `{right.partition('.')[2]}`?" in warning.message
