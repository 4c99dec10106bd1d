"""Requests and scripted replies are checked against the types that each vendor generates from its API's schema."""

import anthropic.types
import openai.types.chat
import pytest
from pydantic import ConfigDict, TypeAdapter

from tests.support.api import expect
from tests.support.service import Reply


def anthropic_reply(text, stop="end_turn"):
    reply = {"id": "m", "type": "message", "role": "assistant", "model": "m", "stop_reason": stop}
    reply |= {"content": [{"type": "text", "text": text}], "usage": {"input_tokens": 3, "output_tokens": 5}}
    anthropic.types.Message.model_validate(reply)
    return reply


def openai_reply(text, stop="stop"):
    choice = {"index": 0, "finish_reason": stop, "message": {"role": "assistant", "content": text}}
    reply = {"id": "c", "object": "chat.completion", "created": 1, "model": "m", "choices": [choice]}
    reply |= {"usage": {"prompt_tokens": 3, "completion_tokens": 5, "total_tokens": 8}}
    openai.types.chat.ChatCompletion.model_validate(reply)
    return reply


PROVIDERS = {
    "anthropic": (
        "/v1/messages",
        anthropic_reply,
        anthropic.types.message_create_params.MessageCreateParamsStreaming,
        ("x-api-key", "dummy-key"),
    ),
    "openai": (
        "/v1/chat/completions",
        openai_reply,
        openai.types.chat.completion_create_params.CompletionCreateParamsStreaming,
        ("authorization", "Bearer dummy-key"),
    ),
}


def ask(api, service, provider, **keys):
    expect(200, api.put("/secrets/MODEL_KEY", json={"value": "dummy-key"}))
    settings = {
        "provider": provider,
        "model": "m",
        "base_url": f"{service.url}/v1",
        "api_key": "{{ secrets.MODEL_KEY }}",
    }
    settings |= {"system": "Be brief.", "prompt": "Name a soup.", "max_tokens": 50}
    return api.finish({"nodes": {"ask": {"use": "llm", "retry": {"delay": 0}, "with": settings, **keys}}})


@pytest.mark.parametrize("provider", PROVIDERS)
def test_a_request_fits_the_published_types(api, service, provider):
    path, reply, request_type, (header, credential) = PROVIDERS[provider]
    service.on(path, Reply(status=429), reply("Borscht"))

    output = ask(api, service, provider)["output"]

    assert (output["text"], output["usage"]) == ("Borscht", {"input_tokens": 3, "output_tokens": 5})
    sent = service.requests[-1]
    checked = TypeAdapter(
        list[request_type], config=ConfigDict(extra="forbid", arbitrary_types_allowed=True)
    ).validate_python([sent.json])
    question = list(checked[0]["messages"])[-1]["content"]
    assert (question if provider == "openai" else next(iter(question))["text"]) == "Name a soup."
    assert b"Be brief." in sent.body
    assert sent.headers[header] == credential


@pytest.mark.parametrize("provider", PROVIDERS)
def test_a_reply_that_does_not_fit_is_asked_for_again(api, service, provider):
    path, reply, *_ = PROVIDERS[provider]
    service.on(path, {"not": "a reply"}, reply("Gladly!"), reply('{"nome": 1}'), reply('```json\n{"name": "Pho"}\n```'))

    run = ask(api, service, provider, parse={"from": "text", "schema": {"required": ["name"]}})

    assert (run["output"], run["nodes"]["ask"]["attemptCount"]) == ({"name": "Pho"}, 4)


@pytest.mark.parametrize(
    ("reply", "code"),
    [(Reply({"error": "bad key"}, 401), "http_error"), (anthropic_reply("", "refusal"), "model_refused")],
)
def test_a_bad_key_or_a_refusal_is_final(api, service, reply, code):
    service.on("/v1/messages", reply)

    assert (ask(api, service, "anthropic")["error"]["code"], len(service.requests)) == (code, 1)


def test_a_file_as_the_prompt_is_its_content(api, service):
    service.on("/chat/completions", openai_reply("Borscht"))
    settings = {"provider": "openai", "model": "m", "base_url": service.url, "prompt": "{{ data }}"}
    question = {"use": "export", "with": {"filename": "question.txt", "content": "Name a soup."}}

    api.output({"nodes": {"question": question, "ask": {"use": "llm", "after": "question", "with": settings}}})

    assert service.requests[0].json["messages"] == [{"role": "user", "content": "Name a soup."}]
