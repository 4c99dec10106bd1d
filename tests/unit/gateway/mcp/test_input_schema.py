import pytest
from jsonschema import Draft202012Validator

from gateway.mcp.input_schema import schema_of


def fits(inputs, arguments):
    Draft202012Validator.check_schema(schema := schema_of(inputs))
    return Draft202012Validator(schema).is_valid(arguments)


def test_a_recipe_without_inputs_takes_any_object_and_one_with_none_takes_nothing():
    assert (fits(None, {"a": 1}), fits({}, {"a": 1}), fits({}, {})) == (True, False, True)


def test_an_input_is_required_unless_it_has_a_default():
    schema = schema_of({"a": {}, "b": {"default": 0}, "c": {"type": "string", "default": None}})

    assert schema["required"] == ["a"]
    assert schema["properties"] == {"a": {}, "b": {"default": 0}, "c": {"type": "string"}}


@pytest.mark.parametrize(
    ("file", "is_one"),
    [
        ({"name": "a", "content": "b"}, True),
        ({"id": "1", "name": "a", "size": 1, "contentType": "text/plain"}, True),
        ("a.txt", False),
    ],
)
def test_files(file, is_one):
    assert fits({"a": {"type": "file"}}, {"a": file}) == is_one
    assert fits({"a": {"type": "array", "items": {"type": "file"}}}, {"a": [file]}) == is_one


def test_each_reference_still_leads_to_its_own_input():
    inputs = {
        "a": {"$ref": "#/$defs/it", "$defs": {"it": {"type": "integer"}}},
        "b c/": {"$ref": "#/$defs/it", "$defs": {"it": {"type": "string"}}},
        "tree": {"type": "array", "items": {"$ref": "#"}},
    }
    good = {"a": 1, "b c/": "x", "tree": [[], [[]]]}

    assert fits(inputs, good)
    assert not any(fits(inputs, good | bad) for bad in ({"a": "x"}, {"b c/": 1}, {"tree": [[1]]}))
    assert "$defs" in inputs["a"]
