import pytest

from stockpot.errors import StockpotError
from stockpot.values import limits
from tests.support.service import Reply


def openai_vectors(request):
    data = [{"index": index, "embedding": [len(text), 0.5]} for index, text in enumerate(request.json["input"])]
    return {"data": data[::-1], "usage": {"prompt_tokens": len(data)}}


def google_vectors(request):
    texts = [each["content"]["parts"][0]["text"] for each in request.json["requests"]]
    return {"embeddings": [{"values": [len(text), 0.5]} for text in texts]}


@pytest.fixture
def settings(service):
    service.on("/embeddings", openai_vectors)
    service.on("/v1beta/models/m:batchEmbedContents", google_vectors)
    return {"provider": "openai", "base_url": service.url}


async def test_a_text_gives_its_vector(asker, settings):
    output = await asker.embed(**settings, input="Pho")

    assert output == {"vector": [3, 0.5], "vectors": [[3, 0.5]], "usage": {"input_tokens": 1}}


@pytest.mark.parametrize(("provider", "tokens"), [("openai", 250), ("google", None)])
async def test_a_long_list_is_split_and_keeps_its_order(asker, settings, service, provider, tokens):
    output = await asker.embed(**settings | {"provider": provider}, input=["a" * each for each in range(1, 251)])

    assert output == {"vectors": [[each, 0.5] for each in range(1, 251)], "usage": {"input_tokens": tokens}}
    assert len(service.requests) == 3


async def test_long_texts_are_split_by_their_size(asker, settings, service):
    await asker.embed(**settings, input=["a" * 100_000] * 3)

    assert [len(each.json["input"]) for each in service.requests] == [2, 1]


async def test_an_empty_list_asks_nobody(asker, settings, service):
    assert ((await asker.embed(**settings, input=[]))["vectors"], service.requests) == ([], [])


async def test_what_azure_is_sent(asker, service):
    url = service.on("/openai/deployments/d/embeddings", openai_vectors)

    await asker.embed(provider="openai", base_url=f"{url}?api-version=1", api_key="k", input="Pho", dimensions=2)

    (sent,) = service.requests
    assert (sent.target, sent.headers["api-key"]) == ("/openai/deployments/d/embeddings?api-version=1", "k")
    assert sent.json == {"model": "m", "input": ["Pho"], "dimensions": 2, "encoding_format": "float"}


async def test_what_google_is_sent(asker, settings, service):
    await asker.embed(**settings | {"provider": "google"}, api_key="k", input="Pho", dimensions=2, purpose="query")

    (sent,) = service.requests[0].json["requests"]
    assert (sent["taskType"], sent["outputDimensionality"]) == ("RETRIEVAL_QUERY", 2)
    assert service.requests[0].headers["x-goog-api-key"] == "k"


@pytest.mark.parametrize(
    ("reply", "code"),
    [
        ({"data": [{"embedding": [1]}]}, "bad_response"),
        ({"data": [{"embedding": [1]}, {"embedding": None}]}, "bad_response"),
        ({"choices": []}, "bad_response"),
        (Reply({"error": "Too fast."}, 429), "http_error"),
    ],
)
async def test_no_text_is_left_without_its_vector(asker, settings, service, reply, code):
    service.on("/embeddings", reply)

    with pytest.raises(StockpotError) as raised:
        await asker.embed(**settings, input=["Pho", "Stew"])

    assert (raised.value.code, raised.value.retry) == (code, True)


async def test_an_empty_text_is_named(asker, settings):
    with pytest.raises(StockpotError, match=r"with\.input\.1 is empty"):
        await asker.embed(**settings, input=["Pho", ""])


async def test_too_many_vectors_are_refused_before_all_are_paid_for(asker, settings, service, monkeypatch):
    monkeypatch.setattr(limits, "VALUE_BYTES", 5_000)

    with pytest.raises(StockpotError, match="`foreach`"):
        await asker.embed(**settings, input=["Pho"] * 1_000, batch_size=10)

    assert len(service.requests) == 1
