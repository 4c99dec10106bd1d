import jsonschema
import pytest

from stockpot.language.compiler import compile_recipe
from stockpot.language.editor_schema import editor_schema
from stockpot.language.plan import Program
from stockpot.language.store_check import check_against_store
from stockpot.values import dumps, loads, read_as
from tests.support.recipes import CATALOGUE, problems_of


def recipe(*starts, **more):
    return dumps({"name": "page", "start": starts, "nodes": {"a": {"use": "work"}}, **more})


@pytest.mark.parametrize(
    ("start", "path", "message"),
    [
        ({"run": {"status": ["paused"]}}, "start.0.run.status.0", "'completed', 'failed' or 'canceled'"),
        ({"run": {"status": "faild"}}, "start.0.run.status.0", '"faild"'),
        ({"run": {"status": []}}, "start.0.run.status", "no run would match"),
        ({"run": {"recipe": []}}, "start.0.run.recipe", "no run would match"),
        ({"run": {"recipe": "{{ x }}"}}, "start.0.run.recipe.0", "not a recipe name"),
        ({"run": {"recipes": ["a"]}}, "start.0.run.recipes", "unknown key"),
        ({"run": {"recipe": ["a", "page"]}}, "start.0.run.recipe", "never starts on its own end"),
        ({"run": None}, "start.0", "`run: {}`"),
        ({"run": {}, "cron": "@daily"}, "start.0", "`cron` and `run`"),
        ({"run": {}, "webhook": {"verify": "token", "secret": "A"}}, "start.0", "`webhook` and `run`"),
        ({"run": {}, "overlap": "allow_all"}, "start.0", "go with `cron`"),
        ({"run": {}, "if": "body.x"}, "start.0.if", "no such name"),
    ],
)
def test_a_bad_start_is_refused(start, path, message):
    (problem,) = problems_of(recipe(start))

    assert problem.path == path
    assert message in problem.message


def test_an_input_that_can_never_fit_is_refused():
    inputs = {"status": {}, "team": {}, "level": {"default": 1}}

    problems = problems_of(
        recipe({"run": {}}, {"run": {}, "input": {"status": 1, "team": 2, "levl": 3}}, inputs=inputs)
    )

    assert [problem.path for problem in problems] == ["start.0", "start.1.input.levl"]
    assert "needs the input `team`" in problems[0].message


def test_a_named_recipe_that_is_not_stored_is_warned_of():
    compiled = compile_recipe(recipe({"run": {"recipe": ["soup", "stw"]}}), CATALOGUE)

    (warning,) = check_against_store(compiled.document, compiled.program, (), {}, ["soup", "stew"])

    assert warning.message == "start.0.run.recipe names `stw`, which is not stored. Did you mean `stew`?"


def test_every_form_suits_an_editor_and_is_stored_as_it_was_read():
    source = recipe({"run": {}}, {"run": {"status": "failed", "recipe": "a"}}, {"run": {"recipe": ["a", "b"]}})
    program = compile_recipe(source, CATALOGUE).program

    jsonschema.validate(loads(source), editor_schema(CATALOGUE))
    assert read_as(Program, dumps(program)) == program


def test_other_starts_are_stored_with_the_keys_that_the_release_before_knows():
    (start,) = compile_recipe(recipe({"cron": "@daily"}), CATALOGUE).program.starts

    assert list(loads(dumps(start))) == ["cron", "timezone", "overlap", "webhook", "if", "input"]
