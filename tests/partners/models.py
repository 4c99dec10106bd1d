"""`llm` and `embed` against llama.cpp's server with small real models: python -m tests.partners.models FOLDER"""

import asyncio
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from activities.builtin.ai.models.asking import Model, ask
from stockpot.egress.client import Egress, Policy
from tests.support.api import expect
from tests.support.deployment import Deployment, free_port
from tests.support.models import Asker
from tests.support.recipes import ROOT
from tests.support.waiting import eventually

KEY = "key-for-tests"
CAPITAL = {
    "type": "object",
    "properties": {"city": {"enum": ["Berlin", "Paris", "Rome"]}, "is_in_europe": {"type": "boolean"}},
    "required": ["city", "is_in_europe"],
    "additionalProperties": False,
}
PASSAGES = [
    "Knives are sharpened every Monday.",
    "Staff park behind the bakery.",
    "Soup keeps for three days in the fridge.",
    "Wages are paid on the last Friday of the month.",
]


@contextmanager
def server(folder, model, *options):
    url = f"http://127.0.0.1:{(port := free_port())}"
    command = [folder / "llama/bin/llama-server", "--model", folder / f"{model}.gguf", "--api-key", KEY, *options]

    def is_ready():
        assert process.poll() is None, Path(log.name).read_text()
        with suppress(httpx.TransportError):
            return httpx.get(f"{url}/health", trust_env=False).is_success

    with tempfile.NamedTemporaryFile("w") as log:
        place = ["--host", "127.0.0.1", "--port", str(port), "--threads", "1", "--parallel", "1"]
        process = subprocess.Popen([*command, *place], stdout=log, stderr=log)
        try:
            eventually(is_ready)
            yield f"{url}/v1"
        finally:
            process.kill()
            process.wait()


def finish(api, use, **settings):
    node = {"use": use, "retry": 0, "with": {"model": "any", **settings}}
    return api.ended(api.start({"nodes": {"ask": node}}), timeout=300)


def check_llm(api, provider):
    """The server speaks Anthropic's API as well as OpenAI's."""

    def asked(prompt, **more):
        return finish(api, "llm", provider=provider, connection="writer", temperature=0, prompt=prompt, **more)

    def output(prompt, **more):
        run = asked(prompt, **more)
        assert run["status"] == "completed", run["error"]
        print(f"{provider}: {str(run['output'])[:300]}")
        return run["output"]

    plain = output("What is the capital of France?", system="Answer in one sentence.", max_tokens=60)
    assert "Paris" in plain["text"] and all(plain["usage"].values()), plain

    earlier = [{"role": "user", "content": "I live in Lisbon."}, {"role": "assistant", "content": "Lisbon is lovely!"}]
    longer = output("What is the capital of France?", system="Answer in one sentence.", messages=earlier, max_tokens=20)
    # Through Anthropic's API it counts only what it has not cached.
    assert provider == "anthropic" or longer["usage"]["input_tokens"] > plain["usage"]["input_tokens"] + 10, longer

    long = output("Write a long story about a cook.", max_tokens=120)
    assert (long["usage"]["output_tokens"], long["stop_reason"] in ("length", "max_tokens")) == (120, True), long

    cut = asked("What is the capital of France?", schema=CAPITAL, max_tokens=3)
    assert cut["error"]["code"] == "cut_reply", cut
    if provider == "openai":  # through the other API it enforces no schema, and this model follows none by itself
        assert output("What is the capital of France?", schema=CAPITAL, max_tokens=100)["value"].keys() == {
            *CAPITAL["required"]
        }


def check_key(api, url):
    expect(200, api.put("/secrets/MODEL_KEY", json={"value": KEY}))
    settings = {"provider": "openai", "base_url": url, "prompt": "Hello!", "max_tokens": 5}
    assert finish(api, "llm", **settings, api_key="{{ secrets.MODEL_KEY }}")["output"]["text"]
    assert finish(api, "llm", **settings)["error"]["details"]["status"] == 401


async def check_tools(url, provider):
    """The model is too small to call one, so this shows only that the server takes the request."""
    tool = {"name": "capital", "description": "Gives a country's capital.", "parameters": CAPITAL}
    calls = [{"id": "a", "name": "capital", "arguments": {"city": "Paris"}}, {"id": "b", "name": "x", "arguments": "{"}]
    messages = [
        {"role": "user", "content": "What is the capital of France?"},
        {"role": "assistant", "content": "", "calls": calls},
        {"role": "tool", "id": "a", "name": "capital", "content": "Paris"},
        {"role": "tool", "id": "b", "name": "x", "content": "There is no such tool.", "is_error": True},
    ]
    async with Egress(Policy.parse("127.0.0.1")) as egress:
        model = Model(provider, "any", url, KEY, max_tokens=20, temperature=0)
        answer = await ask(model, messages, Asker(egress.sender), tools=[tool], allows_cut=True)
    print(f"{provider}, with tools: {answer}")
    assert answer.usage["output_tokens"]


def check_embed(api):
    def embed(input, **more):
        return finish(api, "embed", provider="openai", connection="embedder", input=input, **more)["output"]

    listed, single = embed(PASSAGES, batch_size=3), embed(PASSAGES[3])
    assert [len(each) for each in listed["vectors"]] == [384] * len(PASSAGES) and listed["usage"]["input_tokens"]
    assert max(abs(one - other) for one, other in zip(listed["vectors"][3], single["vector"], strict=True)) < 0.01


def check_example(api):
    recipe = (ROOT / "examples/handbook-answers/handbook-answers.yaml").read_text()
    for question, passage in (("How long can broth be stored?", 2), ("When do I get my salary?", 3)):
        run = api.ended(api.start(recipe, {"question": question, "passages": PASSAGES}), timeout=300)
        print(f"{question} {run['output'] or run['error']}")
        assert run["output"]["sources"][0] == PASSAGES[passage] and run["output"]["answer"]


def main(folder):
    with (
        server(folder, "chat", "--ctx-size", "2048") as writer,
        server(folder, "embedding", "--embeddings") as embedder,
        tempfile.TemporaryDirectory() as name,
        Deployment(Path(name)) as stack,
    ):
        for connection, url in (("writer", writer), ("embedder", embedder)):
            expect(
                200, stack.api.put(f"/connections/{connection}", json={"type": "bearer", "token": KEY, "baseUrl": url})
            )
        for provider in ("openai", "anthropic"):
            check_llm(stack.api, provider)
            asyncio.run(check_tools(writer, provider))
        check_key(stack.api, writer)
        check_embed(stack.api)
        check_example(stack.api)
    print("llama.cpp answered `llm` through two providers' APIs, and its vectors found the right passages.")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
