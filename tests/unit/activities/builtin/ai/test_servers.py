"""Where a request goes, with which credential, and what a server's refusal means."""

import asyncio
import json
import subprocess
import sys

import pytest

from activities.builtin.ai.models import settings
from activities.builtin.ai.models.addresses import address_of
from stockpot import ComponentError
from stockpot.egress.client import Egress, Policy
from tests.support.models import PROVIDERS, Asker, Model, Says, events, streamed
from tests.support.recipes import ROOT
from tests.support.service import Reply, Service

AZURE = "https://soup.openai.azure.com"
BEARER, BOTH = {"Authorization": "Bearer k"}, {"Authorization": "Bearer k", "api-key": "k"}
CREDENTIALS = {"openai": "authorization", "anthropic": "x-api-key", "google": "x-goog-api-key"}


async def failure(call):
    with pytest.raises(ComponentError) as raised:
        await call
    return raised.value


@pytest.mark.parametrize(
    ("provider", "base_url", "url", "headers"),
    [
        ("openai", None, "https://api.openai.com/v1/x", BEARER),
        ("openai", "https://api.openai.com/", "https://api.openai.com/v1/x", BEARER),
        ("openai", "https://example.com/llm/", "https://example.com/llm/x", BEARER),
        ("openai", AZURE, f"{AZURE}/openai/v1/x", BOTH),
        ("openai", f"{AZURE}/openai/v1/", f"{AZURE}/openai/v1/x", BOTH),
        ("openai", f"{AZURE}/?api-version=1", f"{AZURE}/openai/deployments/m/x?api-version=1", BOTH),
        ("openai", "https://a.example/openai/deployments/d", "https://a.example/openai/deployments/d/x", BOTH),
        (
            "openai",
            f"{AZURE}/openai/deployments/d/chat/completions?api-version=1",
            f"{AZURE}/openai/deployments/d/x?api-version=1",
            BOTH,
        ),
        ("anthropic", "https://example.com/v1/", "https://example.com/x", {"x-api-key": "k"}),
        ("google", None, "https://generativelanguage.googleapis.com/v1beta/x", {"x-goog-api-key": "k"}),
        ("google", "https://example.com/v1", "https://example.com/v1/x", {"x-goog-api-key": "k"}),
    ],
)
async def test_where_a_request_goes(asker, provider, base_url, url, headers):
    address = await address_of(settings.Model(provider, "m", base_url, "k"), asker)

    assert (str(address.of("/x")), address.headers) == (url, headers)


async def test_azure_gets_a_token_only_as_a_bearers(asker):
    address = await address_of(settings.Model("openai", "m", AZURE, "eyJa.b.c"), asker)

    assert address.headers == {"Authorization": "Bearer eyJa.b.c"}


async def test_calls_side_by_side_keep_their_own_keys(asker, model):
    header = CREDENTIALS[model.provider]
    model.says(lambda request: request.headers[header].removeprefix("Bearer "))

    outputs = await asyncio.gather(*(asker.llm(model, api_key=f"key-{each}") for each in range(10)))

    assert [each["text"] for each in outputs] == [f"key-{each}" for each in range(10)]


def test_the_workers_environment_is_never_used(service):
    """In a process of its own, since the SDKs read it once."""
    models = [Model(service, each).says("Pho") for each in PROVIDERS]
    names = "OPENAI_API_KEY OPENAI_ORG_ID OPENAI_PROJECT_ID ANTHROPIC_API_KEY ANTHROPIC_AUTH_TOKEN GOOGLE_API_KEY"
    names += " GEMINI_API_KEY GOOGLE_CLOUD_PROJECT GOOGLE_CLOUD_LOCATION GOOGLE_GENAI_API_VERSION"
    urls = "OPENAI_BASE_URL ANTHROPIC_BASE_URL GOOGLE_GEMINI_BASE_URL HTTP_PROXY ALL_PROXY"
    variables = dict.fromkeys(names.split(), "ambient") | dict.fromkeys(urls.split(), f"{service.url}/ambient")
    variables |= dict.fromkeys(
        ["OPENAI_CUSTOM_HEADERS", "ANTHROPIC_CUSTOM_HEADERS"], "X-Team: ambient\nanthropic-beta: ambient"
    )
    variables |= {"GOOGLE_GENAI_USE_VERTEXAI": "true", "GOOGLE_GENAI_CLIENT_MODE": "replay"}
    script = """
import asyncio, json, sys, types
from stockpot.egress.client import Egress, Policy
from stockpot.loading.components import built_in_components
from tests.support.models import Asker

built_in_components()
assert not {"pydantic_ai", "openai", "anthropic", "google.genai", "httpx2"} & sys.modules.keys()

async def main():
    async with Egress(Policy.parse("127.0.0.1")) as egress:
        for each in json.loads(sys.argv[1]):
            await Asker(egress.sender).llm(types.SimpleNamespace(settings=each))

asyncio.run(main())
"""
    command = [sys.executable, "-c", script, json.dumps([each.settings for each in models])]

    subprocess.run(command, env=variables, cwd=ROOT, check=True)

    assert [each.path for each in service.requests] == [each.path for each in models]
    for request in service.requests:
        assert request.headers.keys().isdisjoint(CREDENTIALS.values())
        assert "ambient" not in str(request)


async def test_the_egress_policy_holds(model, service):
    async with Egress(Policy()) as egress:
        error = await failure(Asker(egress.sender).llm(model.says("Pho")))

    assert (error.code, error.retry, service.requests) == ("egress_denied", False, [])


async def test_a_key_does_not_follow_a_redirect_to_another_host(asker, model):
    elsewhere = Service()
    try:
        other = Model(elsewhere, model.provider).says("Pho")
        await asker.llm(model.says(Reply(status=307, headers={"location": elsewhere.url + other.path})), api_key="k")
    finally:
        elsewhere.close()

    assert [CREDENTIALS[model.provider] in each.requests[0].headers for each in (model, other)] == [True, False]


async def test_a_canceled_call_lets_go_of_its_connection(asker, model):
    begun, dropped, loop = asyncio.Event(), asyncio.Event(), asyncio.get_running_loop()

    def endless():
        try:
            yield next(streamed(events(model.provider, Says("Leek soup"))).body)
            loop.call_soon_threadsafe(begun.set)
            while True:
                yield b": waiting\n\n"
        finally:
            loop.call_soon_threadsafe(dropped.set)

    call = asyncio.create_task(asker.llm(model.says(lambda _: Reply(endless()))))
    await begun.wait()
    call.cancel()

    with pytest.raises(asyncio.CancelledError):
        await call
    await asyncio.wait_for(dropped.wait(), 60)


def quota(id, delay):
    return {"error": {"details": [{"violations": [{"quotaId": id}]}, {"retryDelay": delay}]}}


@pytest.mark.parametrize(
    ("status", "body", "headers", "retry", "after"),
    [
        (401, {}, {}, False, None),
        (429, {}, {"retry-after": "7"}, True, 7),
        (429, {}, {"retry-after": "1", "retry-after-ms": "250"}, True, 0.25),
        (429, {}, {"retry-after-ms": "soon"}, True, None),
        (429, {"error": {"code": "insufficient_quota"}}, {}, False, None),
        (429, quota("RequestsPerMinutePerProject", "2.5s"), {}, True, 2.5),
        (429, [quota("RequestsPerDayPerProject", "30s")], {}, False, 30),
        (500, {}, {"x-should-retry": "false"}, False, None),
        (409, {}, {"x-should-retry": "true"}, True, None),
        (529, {"type": "error", "error": {"type": "overloaded_error"}}, {}, True, None),
    ],
)
async def test_the_provider_says_what_is_retried_and_when(asker, model, status, body, headers, retry, after):
    error = await failure(asker.llm(model.says(Reply(body, status, headers))))

    assert (error.code, error.retry, error.retry_after) == ("http_error", retry, after)
    assert (error.details["status"], error.details["body"], len(model.requests)) == (status, body, 1)


@pytest.mark.parametrize(
    ("provider", "event", "status", "retry"),
    [
        ("anthropic", {"type": "error", "error": {"type": "overloaded_error"}}, 529, True),
        ("anthropic", {"type": "error", "error": {"type": "invalid_request_error"}}, 400, False),
        ("openai", {"error": {"type": "server_error"}}, 500, True),
        ("openai", {"error": {"code": "insufficient_quota"}}, 500, False),
        ("google", {"error": {"code": 503, "status": "UNAVAILABLE"}}, 503, True),
    ],
)
async def test_an_error_in_the_middle_of_a_stream(asker, service, provider, event, status, retry):
    model = Model(service, provider).says(streamed([*events(provider, Says("Leek and potato soup"))[:4], event]))

    error = await failure(asker.llm(model))

    assert (error.code, error.details["status"], error.retry) == ("http_error", status, retry)


@pytest.mark.parametrize(
    ("field", "said", "kept"),
    [
        ("max_tokens", "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens'.", "max_completion_tokens"),
        ("max_completion_tokens", "Unrecognized request argument supplied: max_completion_tokens", "max_tokens"),
        ("max_completion_tokens", "max_completion_tokens is not supported. Use max_tokens.", "max_tokens"),
        ("stream_options", "Unknown parameter: 'stream_options'.", "stream"),
        ("stream", "Your organization must be verified to stream this model.", "max_tokens"),
    ],
)
async def test_a_field_that_a_server_refuses_is_left_out(asker, openai, field, said, kept):
    openai.says(lambda request: Reply({"error": {"message": said}}, 400) if field in request.json else "Pho")

    assert (await asker.llm(openai, max_tokens=40))["text"] == "Pho"
    assert [(field in each.json, kept in each.json) for each in openai.requests] == [(True, True), (False, True)]


async def test_a_limit_that_is_too_high_is_not_dropped(asker, openai):
    openai.says(Reply({"error": {"message": "max_tokens is too large: 99999."}}, 400))

    assert ((await failure(asker.llm(openai, max_tokens=99_999))).code, len(openai.requests)) == ("http_error", 1)
