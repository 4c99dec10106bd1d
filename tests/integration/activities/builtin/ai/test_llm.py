"""Requests and scripted replies are checked against the types that each vendor generates from its API's schema."""

import anthropic.types
import openai.types.chat
import pytest
from pydantic import ConfigDict, TypeAdapter

from tests.support.api import expect
from tests.support.models import Model, Says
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
    adapter = TypeAdapter(list[request_type], config=ConfigDict(extra="forbid", arbitrary_types_allowed=True))
    question = list(adapter.validate_python([sent.json])[0]["messages"])[-1]["content"]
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


@pytest.mark.parametrize(
    ("provider", "credential", "header", "sent"),
    [
        ("openai", {"type": "bearer", "token": "dummy-key"}, "authorization", "Bearer dummy-key"),
        ("google", {"type": "header", "name": "x-goog-api-key", "value": "dummy-key"}, "x-goog-api-key", "dummy-key"),
    ],
)
def test_a_connection_gives_the_address_and_the_credential(api, service, unique, provider, credential, header, sent):
    model = Model(service, provider).says(lambda request: f"You sent {request.headers[header]}")
    expect(200, api.put(f"/connections/{unique}", json={**credential, "baseUrl": model.settings["base_url"]}))
    settings = {"provider": provider, "model": "m", "connection": unique, "prompt": "Name a soup."}

    output = api.output({"nodes": {"ask": {"use": "llm", "with": settings}}})
    elsewhere = {**settings, "base_url": f"http://localhost:{service.port}"}
    refused = api.finish({"nodes": {"ask": {"use": "llm", "with": elsewhere}}})

    assert [each.headers[header] for each in service.requests] == [sent]
    assert (output["text"].endswith("***"), refused["error"]["code"]) == (True, "connection_denied")


def test_a_key_that_an_error_quotes_is_masked(api, service):
    service.on("/v1/chat/completions", Reply({"error": {"message": "Incorrect API key: dummy-key"}}, 401))

    run = ask(api, service, "openai")

    assert "Incorrect API key" in run["error"]["message"] and "dummy-key" not in str(run)


def test_a_cut_reply_is_not_parsed_even_if_the_recipe_set_the_limit(api, service):
    Model(service).says(Says('```json\n{"name": "Stew"}\n```\nNo, rather', stop="cut"))

    run = ask(api, service, "openai", parse={"from": "text"})

    assert (run["error"]["code"], len(service.requests)) == ("cut_reply", 1)


def test_a_stored_file_is_read_into_a_value(api, service):
    model = Model(service).says('{"total": 12}')
    receipt = {"use": "export", "with": {"filename": "receipt.txt", "content": "%PDF-1.7"}}
    settings = {**model.settings, "files": "{{ data }}", "schema": {"type": "object", "required": ["total"]}}
    nodes = {"receipt": receipt, "ask": {"use": "llm", "after": "receipt", "with": settings}}

    assert api.output({"nodes": nodes, "output": "{{ nodes.ask.value.total }}"}) == 12
    assert b"data:application/pdf;base64,JVBERi0xLjc=" in model.requests[0].body
