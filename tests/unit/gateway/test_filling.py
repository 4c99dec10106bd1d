import pytest

from gateway.public.filling import fill
from stockpot.language.fields import of_inputs
from stockpot.language.inputs import misfits_of_decision

FILE = {"id": "1", "name": "a", "size": 1, "contentType": "a/b"}
LEFT_OUT = object()


def filled(schema, sent, is_from_page=True):
    return fill(of_inputs({"a": schema}), {} if sent is None else {"a": sent}, is_from_page=is_from_page)


def list_of(**items):
    return {"type": "array", "items": items}


@pytest.mark.parametrize(
    ("schema", "sent", "value"),
    [
        ({"type": "string"}, " 007\r\nx", " 007\nx"),
        ({"type": ["string", "null"]}, "12", "12"),
        ({"default": "text"}, "12", "12"),
        ({"type": "string", "default": "x"}, "", ""),
        ({"type": "string", "default": None}, "", LEFT_OUT),
        ({"type": "string", "format": "email"}, " a@b.example ", "a@b.example"),
        ({"type": "integer"}, "12345678901234567890123", 12345678901234567890123),
        ({"type": "integer"}, "1e3", 1000),
        ({"type": "integer", "default": 3}, "", LEFT_OUT),
        ({"type": "number"}, "-.5", -0.5),
        ({"type": "boolean"}, "on", True),
        ({"type": "boolean"}, ["false", "true"], True),
        ({"type": "boolean", "default": True}, None, False),
        ({"enum": [1, "two"]}, "1", 1),
        ({"oneOf": [{"const": 1, "title": "One"}]}, "1", 1),
        (list_of(enum=["x", "y"]), "x", ["x"]),
        (list_of(enum=["x", "y"]) | {"default": ["x"]}, None, []),
        (list_of(type="integer"), "1\r\n\r\n2", [1, 2]),
        (list_of(type="string"), ["x", "y"], ["x", "y"]),
        (list_of(type="string"), '["x", "y"]', ["x", "y"]),
        (list_of(type="string") | {"default": [" x"]}, " x", [" x"]),
        (list_of(type="file"), FILE, [FILE]),
        ({"type": "string", "format": "binary"}, FILE, FILE),
        ({"type": "object"}, '{"b": 1}', {"b": 1}),
        ({}, "[1]", [1]),
        ({}, "[1", "[1"),
    ],
)
def test_what_is_typed_stands_for_a_value(schema, sent, value):
    result = filled(schema, sent)

    assert (result.values.get("a", LEFT_OUT), result.errors) == (value, {})
    assert type(result.values.get("a", LEFT_OUT)) is type(value)


@pytest.mark.parametrize(
    ("schema", "sent", "words"),
    [
        ({"type": "string"}, " ", "required"),
        ({"type": "string"}, ["x", "y"], "one value"),
        ({"type": "string"}, FILE, "not a file"),
        ({"type": "string", "format": "date"}, "2031-02-30", "not a date"),
        ({"type": "string", "format": "email"}, "ann", "not an email"),
        ({"type": "integer"}, "1.5", "not a whole number"),
        *[({"type": "number"}, text, "not a number") for text in ("1,5", "nan", "1e999", "1_0")],
        ({"type": "boolean", "const": True}, None, "must be ticked"),
        ({"enum": ["x"]}, "y", "not one of the choices"),
        ({"type": "file"}, '{"id": "1"}', "not text"),
        ({"type": "file"}, [FILE, FILE], "one file"),
        ({"type": "object"}, "{b", "not JSON"),
        (list_of(type="integer"), "1\n" * 1_001, "at most 1,000 lines"),
    ],
)
def test_what_cannot_be_read_is_an_error_of_its_field(schema, sent, words):
    assert words in filled(schema, sent).errors["a"][0]


@pytest.mark.parametrize(
    ("schema", "said"),
    [
        (list_of(type="file") | {"maxItems": 1}, "Choose at most 1 of them."),
        (list_of(type="file") | {"minItems": 3}, "Choose at least 3."),
        (list_of(type="file", properties={"size": {"maximum": 0}}), "The file's size in bytes: 1 is greater than"),
    ],
)
def test_a_visitor_is_not_shown_a_files_reference(schema, said):
    result = filled(schema, [FILE, FILE])

    result.blame(
        of_inputs({"a": schema}), misfits_of_decision({"properties": {"a": schema}}, result.values, ("v",)), "v"
    )

    assert result.errors["a"][0].startswith(said)


def test_a_program_that_says_nothing_of_a_box_means_its_default():
    assert filled({"type": "boolean", "default": True}, None, is_from_page=False).values == {}
    assert filled({"type": "boolean"}, None, is_from_page=False).values == {"a": False}
