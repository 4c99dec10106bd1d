import pytest

from activities.builtin.ai.models.structure import MENDS
from stockpot import ComponentError
from tests.support.models import Model
from tests.support.service import Reply

SOUP = {"type": "object", "properties": {"name": {"type": "string", "minLength": 2}}, "required": ["name"]}
KNOWN = {"openai": "gpt-6.1-terra", "anthropic": "claude-sonnet-5-5", "google": "gemini-3.5-flash"}
ODD = [
    {"type": "object", "properties": {"name": True, "no": False}},
    {"type": "object", "properties": {"name": {"$ref": "#/definitions/a"}}, "definitions": {"a": {"type": "string"}}},
    {"type": "object", "properties": {"name": {"type": ["string", "null"]}, "more": {"$ref": "#"}}},
    {"type": "object", "properties": {"name": {}, "properties": {"type": "array"}, "items": {"const": 1}}},
]


def known(service, provider):
    """A model of which the library knows that its server can enforce a schema."""
    return Model(service, provider, name=KNOWN[provider])


def enforced(request):
    sent = request.json
    return (
        sent.get("response_format", {}).get("json_schema", {}).get("schema")
        or sent.get("output_config", {}).get("format", {}).get("schema")
        or sent.get("generationConfig", {}).get("responseJsonSchema")
    )


@pytest.mark.parametrize("provider", KNOWN)
async def test_the_server_is_asked_to_enforce_it_and_the_model_is_told(asker, service, provider):
    model = known(service, provider).says('{"name": "Pho"}')

    output = await asker.llm(model, schema=SOUP, system="Be brief.")

    assert (output["value"], output["text"]) == ({"name": "Pho"}, '{"name": "Pho"}')
    assert enforced(model.requests[0])["required"] == ["name"]
    assert rb"Be brief.\n\nGive your final answer as JSON" in model.requests[0].body


@pytest.mark.parametrize(("schema", "strict"), [(SOUP, False), ({**SOUP, "additionalProperties": False}, True)])
async def test_openai_gets_the_schema_as_it_is(asker, openai, schema, strict):
    await asker.llm(openai.says('{"name": "Pho"}'), schema=schema)

    assert openai.requests[0].json["response_format"]["json_schema"] == {
        "name": "reply",
        "schema": schema,
        "strict": strict,
    }


async def test_anthropic_is_not_asked_to_close_an_open_object(asker, service):
    model = known(service, "anthropic").says('{"name": "Pho"}')

    await asker.llm(model, schema={"type": "object"})

    assert enforced(model.requests[0]) is None


@pytest.mark.parametrize("provider", KNOWN)
@pytest.mark.parametrize("schema", ODD, ids=["booleans", "definitions", "recursion", "keywords as names"])
async def test_a_schema_that_a_provider_cannot_take_is_still_checked(asker, service, provider, schema):
    model = known(service, provider).says("Pho!", '{"name": "Pho"}')

    assert (await asker.llm(model, schema=schema))["value"] == {"name": "Pho"}


@pytest.mark.parametrize(
    ("schema", "text", "value"),
    [
        ({"type": "array", "items": {"type": "integer"}}, "```json\n[1, 2]\n```", [1, 2]),
        ({"enum": ["yes", "no"]}, '<think>"no"?</think>"yes"', "yes"),
        ({"enum": ["yes", "no"]}, "yes\n", "yes"),
        ({"type": "null"}, "null", None),
    ],
)
async def test_a_schema_need_not_be_an_object(asker, model, schema, text, value):
    assert (await asker.llm(model.says(text), schema=schema))["value"] == value
    assert len(model.requests) == 1


async def test_the_model_is_told_of_a_misfit_and_all_calls_are_counted(asker, model):
    model.says("Gladly!", '{"name": 7}', '{"name": "Pho"}')

    output = await asker.llm(model, schema=SOUP)

    assert (output["value"], output["usage"]) == ({"name": "Pho"}, {"input_tokens": 9, "output_tokens": 15})
    assert all(each in model.requests[2].body for each in (b"Gladly!", b"reply.name: 7 is not of type"))


async def test_a_model_that_does_not_mend_fails_the_node(asker, openai):
    with pytest.raises(ComponentError) as raised:
        await asker.llm(openai.says('{"nome": "Pho"}'), schema=SOUP)

    error = raised.value
    assert (error.code, error.retry, error.details) == ("misfit_reply", False, {"text": '{"nome": "Pho"}'})
    assert len(openai.requests) == 1 + MENDS


@pytest.mark.parametrize(
    ("provider", "said"),
    [
        ("openai", "This response_format type is unavailable now"),
        ("openai", "Failed to build a grammar"),
        ("anthropic", "output_config.format.schema: too many optional parameters"),
        ("google", "The specified schema produces a constraint that has too many states"),
    ],
)
async def test_a_server_that_refuses_to_enforce_it_is_asked_without(asker, service, provider, said):
    model = known(service, provider).says(Reply({"error": {"message": said}}, 400), '{"name": "Pho"}')

    assert (await asker.llm(model, schema=SOUP))["value"] == {"name": "Pho"}
    assert [bool(enforced(each)) for each in model.requests] == [True, False]
