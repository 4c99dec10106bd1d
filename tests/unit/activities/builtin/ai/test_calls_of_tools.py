"""One call of a model that is offered tools."""

import json

import pytest

from stockpot import ComponentError
from tests.support.models import PROVIDERS, SIGNATURE, Call, Model, Says, events, streamed, whole

QUESTION = [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "Where is order 7?"}]
ORDER = {"type": "object", "properties": {"id": {"type": "integer"}, "more": {"type": "object"}}, "required": ["id"]}
TOOLS = [{"name": "find-order", "description": "Finds an order.", "parameters": ORDER}]


def results(message, **more):
    return [
        {"role": "tool", "id": each["id"], "name": each["name"], "content": "Shipped", **more}
        for each in message["calls"]
    ]


async def sent_back(asker, model, message, **more):
    await asker.ask(model.says("Done."), [*QUESTION, message, *results(message, **more)], tools=TOOLS)
    return model.requests[-1]


async def test_several_calls_come_in_order_and_go_back_with_their_results(asker, any_model):
    any_model.says(Says("Looking.", [Call("find-order", {"id": 7}), Call("find-order", {"id": 8}), Call("made.up")]))

    message = (await asker.ask(any_model, QUESTION, tools=TOOLS)).message

    assert message == {
        "role": "assistant",
        "content": "Looking.",
        "calls": [
            {"id": "call_0", "name": "find-order", "arguments": {"id": 7}},
            {"id": "call_1", "name": "find-order", "arguments": {"id": 8}},
            {"id": "call_2", "name": "made.up", "arguments": {}},
        ],
    }
    body = (await sent_back(asker, any_model, message)).body
    assert [body.count(each) for each in (b"call_1", b"Shipped", b"Looking.", b"made_up")] == [
        2,
        3,
        1,
        2 if any_model.provider == "google" else 1,
    ]


async def test_a_tool_is_described_as_it_is(asker, model):
    await asker.ask(model.says("No."), QUESTION, tools=TOOLS)

    (tool,) = model.requests[0].json["tools"]
    described = tool.get("function") or tool.get("functionDeclarations", [tool])[0]
    assert ORDER in described.values()


@pytest.mark.parametrize("text", ['{"id": 7', "[7]", "seven"])
async def test_arguments_that_are_no_object_stay_text_and_can_be_sent_back(asker, any_model, text):
    message = (await asker.ask(any_model.says(Says(calls=[Call("find-order", text)])), QUESTION, tools=TOOLS)).message

    assert message["calls"][0]["arguments"] == text
    assert b"INVALID_JSON" in (await sent_back(asker, any_model, message)).body


async def test_no_two_calls_of_a_conversation_share_an_id(asker, any_model):
    any_model.says(Says(calls=[Call("find-order", {"id": at}, id) for at, id in enumerate(["a", "a", "", ""])]))

    first = (await asker.ask(any_model, QUESTION, tools=TOOLS)).message
    second = (await asker.ask(any_model, [*QUESTION, first, *results(first)], tools=TOOLS)).message

    assert [each["arguments"]["id"] for each in first["calls"]] == [0, 1, 2, 3]
    assert len({each["id"] for each in first["calls"] + second["calls"]}) == 8


@pytest.mark.parametrize("index", [{}, {"index": 0}])
async def test_streamed_calls_without_an_index_of_their_own_stay_apart(asker, openai, index):
    calls = [{**index, "id": f"c{id}", "function": {"name": "find-order", "arguments": {"id": id}}} for id in (7, 8)]
    openai.says(streamed([*({"choices": [{"delta": {"tool_calls": [each]}}]} for each in calls), "[DONE]"]))

    message = (await asker.ask(openai, QUESTION, tools=TOOLS)).message

    assert [each["arguments"] for each in message["calls"]] == [{"id": 7}, {"id": 8}]


async def test_a_name_that_comes_with_each_piece_is_taken_once(asker, openai):
    calls = [
        {"index": 0, "id": "c", "function": {"name": "find-order", "arguments": each}} for each in ('{"id"', ": 7}")
    ]
    openai.says(streamed([*({"choices": [{"delta": {"tool_calls": [each]}}]} for each in calls), "[DONE]"]))

    message = (await asker.ask(openai, QUESTION, tools=TOOLS)).message

    assert message["calls"] == [{"id": "c", "name": "find-order", "arguments": {"id": 7}}]


async def test_an_array_is_always_said_to_have_items(asker, openai):
    parameters = {"type": "object", "properties": {"type": {"type": "array", "default": [{"type": "array"}]}}}

    await asker.ask(openai.says("Yes."), QUESTION, tools=[{**TOOLS[0], "parameters": parameters}])

    sent = openai.requests[0].json["tools"][0]["function"]["parameters"]
    assert sent["properties"] == {"type": {"type": "array", "default": [{"type": "array"}], "items": {}}}


async def test_anthropics_cached_tokens_count_as_input(asker, service):
    usage = {"input_tokens": 2, "cache_read_input_tokens": 30, "cache_creation_input_tokens": None, "output_tokens": 1}
    model = Model(service, "anthropic").says(whole("anthropic", Says("Yes.")) | {"usage": usage})

    assert (await asker.ask(model, QUESTION)).usage == {"input_tokens": 32, "output_tokens": 1}


async def test_a_failed_tool_is_marked_as_one(asker, model):
    message = {"role": "assistant", "content": "", "calls": [{"id": "a", "name": "find-order", "arguments": {}}]}

    failed, passed = [(await sent_back(asker, model, message, is_error=each)).body for each in (True, False)]

    mark = b'"is_error":true' if model.provider == "anthropic" else b"error"
    assert (mark in failed, mark in passed) == (True, False)


async def test_what_a_provider_wants_back_goes_to_it_alone(asker, any_model, service):
    any_model.says(Says("Looking.", [Call("find-order", {"id": 7})], thought="I should look."))
    mark = b"I should look." if any_model.provider == "openai" else SIGNATURE.encode()

    message = json.loads(json.dumps((await asker.ask(any_model, QUESTION, tools=TOOLS)).message))

    assert message["content"] == "Looking."
    assert not any(each in json.dumps(message["native"]) for each in ("Looking.", "find-order"))
    for provider in PROVIDERS:
        body = (await sent_back(asker, Model(service, provider), message)).body
        assert body.count(mark) == (provider == any_model.provider)


async def test_a_signed_thought_goes_back_before_what_followed_it(asker, service):
    model = Model(service, "anthropic").says(Says("Looking.", [Call("find-order")], thought="Hm."))
    message = (await asker.ask(model, QUESTION, tools=TOOLS)).message

    thought, *rest = (await sent_back(asker, model, message)).json["messages"][1]["content"]

    assert thought == {"type": "thinking", "thinking": "Hm.", "signature": SIGNATURE}
    assert [each["type"] for each in rest] == ["text", "tool_use"]


async def test_tools_go_together_with_a_schema(asker, model):
    model.says(Says(calls=[Call("find-order", {"id": 7})]))

    answer = await asker.ask(model, QUESTION, tools=TOOLS, schema={"type": "object", "required": ["whereabouts"]})

    assert answer.message["calls"][0]["name"] == "find-order"
    assert model.requests[0].body.count(b"whereabouts") == 1


async def test_cut_calls_are_never_taken(asker, any_model):
    any_model.says(Says(calls=[Call("find-order", {"id": 7})], stop="cut"))

    with pytest.raises(ComponentError) as failure:
        await asker.ask(any_model, QUESTION, tools=TOOLS, allows_cut=True)

    assert failure.value.code == "cut_reply"


async def test_calls_in_a_stream_that_breaks_off_are_never_taken(asker, model):
    sent = events(model.provider, Says(calls=[Call("find-order", {"id": 7}), Call("find-order", {"id": 8})]))

    with pytest.raises(ComponentError) as failure:
        await asker.ask(model.says(streamed(sent[: len(sent) // 2])), QUESTION, tools=TOOLS)

    assert (failure.value.code, failure.value.retry) == ("network_error", True)
