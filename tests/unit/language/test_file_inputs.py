import pytest

from stockpot.errors import Invalid
from stockpot.language.inputs import accept_input
from tests.support.recipes import plan_of, problems_of

FILE = {"id": "1", "name": "a.csv", "size": 5, "contentType": "text/csv"}
BINARY = {"type": "string", "format": "binary"}
FILES = {"type": "array", "items": {"type": "file"}, "maxItems": 1}


def accepted(schema, value):
    return accept_input(plan_of({"inputs": {"a": schema}, "nodes": {"n": {"use": "work"}}}).program, {"a": value})["a"]


@pytest.mark.parametrize(
    ("schema", "value"),
    [
        ({"type": "file"}, FILE),
        ({"type": "file", "default": None}, None),
        (FILES, [FILE]),
        (BINARY, FILE),
        (BINARY, "text, as before there were file inputs"),
    ],
)
def test_what_a_file_input_takes(schema, value):
    assert accepted(schema, value) == value


@pytest.mark.parametrize(
    ("schema", "value", "words"),
    [
        ({"type": "file"}, "a.csv", 'input.a: "a.csv" is not a file'),
        ({"type": "file"}, None, "not a file"),
        ({"type": "file"}, FILE | {"id": [1]}, "not a file"),
        ({"type": "file", "properties": {"size": {"maximum": 4}}}, FILE, "input.a.size: 5 is greater"),
        (FILES, [{"id": "1"}], "input.a.0: "),
        (FILES, [FILE, FILE], "too long"),
        (FILES, FILE, "not of type 'array'"),
        (BINARY, 5, "not a file"),
        (BINARY | {"maxLength": 1}, "text", "too long"),
    ],
)
def test_what_it_refuses(schema, value, words):
    with pytest.raises(Invalid, match=words):
        accepted(schema, value)


def test_a_path_is_no_default():
    (problem,) = problems_of("inputs: {a: {type: file, default: a.csv}}\nnodes: {n: {use: work}}")

    assert (problem.path, "is not a file" in problem.message) == ("inputs.a.default", True)
