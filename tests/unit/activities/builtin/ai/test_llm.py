"""What `llm` sends, and what it makes of a reply."""

import base64
import gzip
import json

import pytest

from activities.builtin.ai.models import attachments
from stockpot.errors import StockpotError
from stockpot.language.compiler import compile_recipe
from stockpot.values import limits
from tests.support.models import Model, Says, events, stop_word, streamed, whole
from tests.support.recipes import CATALOGUE
from tests.support.service import Reply

PNG, PDF = b"\x89PNG\r\n\x1a\n" + bytes(range(40)), b"%PDF-1.7\nsoup"


async def failure(call):
    with pytest.raises(StockpotError) as raised:
        await call
    return raised.value


async def test_the_output_has_the_providers_own_words(asker, any_model):
    output = await asker.llm(any_model.says(" Leek 🍲\n\nand potato\n"))

    assert output == {
        "text": " Leek 🍲\n\nand potato\n",
        "usage": {"input_tokens": 3, "output_tokens": 5},
        "stop_reason": stop_word(any_model.provider, "end"),
    }


async def test_usage_that_is_not_reported_is_null(asker, any_model):
    output = await asker.llm(any_model.says(Says("Pho", usage=None)))

    assert output["usage"] == {"input_tokens": None, "output_tokens": None}


async def test_thoughts_are_in_the_text_only_if_the_model_wrote_them_there(asker, any_model):
    any_model.says(Says("<think>Stew?</think>Pho", thought="Borscht?"))

    assert (await asker.llm(any_model))["text"] == "<think>Stew?</think>Pho"


async def test_messages_go_between_the_system_and_the_prompt(asker, model):
    messages = [
        {"role": "user", "content": "ONE"},
        {"role": "user", "content": [{"type": "text", "text": "TWO"}]},
        {"role": "assistant", "content": "THREE"},
    ]

    await asker.llm(model.says("Pho"), system="ZERO", messages=messages, prompt="FOUR")

    sent = model.requests[0].json
    text = json.dumps([sent.get("system"), sent.get("systemInstruction"), sent.get("messages"), sent.get("contents")])
    places = [text.index(each) for each in ("ZERO", "ONE", "TWO", "THREE", "FOUR")]
    assert places == sorted(places)


@pytest.mark.filterwarnings("error::UserWarning")
async def test_the_limit_and_the_temperature_reach_the_server(asker, model):
    await asker.llm(model.says("Pho"), max_tokens=40, temperature=0)

    sent = model.requests[0].json
    given = sent.get("generationConfig", sent)
    assert (given.get("max_tokens") or given["maxOutputTokens"], given["temperature"]) == (40, 0)


async def test_messages_need_no_prompt(asker, openai):
    messages = [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "Name a soup."}]

    await asker.llm(openai.says("Pho"), prompt=None, messages=messages)

    assert openai.requests[0].json["messages"] == messages


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"prompt": None, "system": "Be brief."}, "nothing to ask"),
        ({"files": ["menu.png"]}, 'with.files has "menu.png", which is not a stored file'),
        ({"messages": [{"role": "robot", "content": "Hi"}]}, "with.messages.0.role"),
        ({"schema": {"type": "soup"}}, "not a JSON Schema"),
        ({"api_key": "k", "connection": "c"}, "Leave one out"),
    ],
)
async def test_bad_settings_ask_no_model(asker, openai, service, settings, said):
    error = await failure(asker.llm(openai, **settings))

    assert (error.code, service.requests) == ("invalid_settings", [])
    assert said in error.message


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, "nothing to ask"),
        ({"prompt": "Hi", "schema": {"type": "soup"}}, "not a JSON Schema"),
        ({"prompt": "Hi", "api_key": "{{ secrets.KEY }}", "connection": "c"}, "Leave one out"),
        ({"messages": "{{ input.all }}", "schema": {"type": "{{ input.type }}"}}, None),
    ],
)
def test_what_validate_warns_of(settings, said):
    recipe = {"nodes": {"ask": {"use": "llm", "with": {"provider": "openai", "model": "m", **settings}}}}

    warnings = compile_recipe(json.dumps(recipe), CATALOGUE).warnings

    assert [said in each.message for each in warnings] == ([True] if said else [])


async def test_files_are_sent_as_what_they_hold(asker, model):
    await asker.llm(model.says("Pho"), files=[asker.add(PNG, "menu.pdf"), None, asker.add(PDF, "photo.png")])

    body = model.requests[0].body
    encoded = base64.urlsafe_b64encode if model.provider == "google" else base64.b64encode
    assert body.index(b"image/png") < body.index(b"application/pdf") < body.index(b"Name a soup.")
    assert encoded(PNG) in body and encoded(PDF) in body


async def test_another_kind_of_file_is_refused_by_its_name(asker, openai):
    error = await failure(asker.llm(openai, files=asker.add(b"a,b\n1,2\n", "menu.png")))

    assert (error.code, "menu.png" in error.message) == ("unsupported_file", True)


async def test_files_are_counted_together_as_they_are_read(asker, openai, monkeypatch):
    monkeypatch.setattr(attachments, "MOST_BYTES", len(PNG) + 1)

    error = await failure(asker.llm(openai, files=[{**asker.add(PNG), "size": 1} for _ in range(2)]))

    assert error.code == "limit_exceeded"


@pytest.mark.parametrize(
    ("says", "code", "retry"),
    [
        (Says(""), "empty_reply", True),
        (Says(" \n"), "empty_reply", True),
        (Says("", stop="filtered"), "model_refused", False),
        (Says("The first half", stop="filtered"), "model_refused", False),
        (Says("The first half", stop="cut"), "cut_reply", False),
        (Says("", stop="cut"), "cut_reply", False),
    ],
    ids=["empty", "blank", "filtered", "half filtered", "cut", "cut to nothing"],
)
async def test_a_reply_that_is_not_whole_fails(asker, any_model, says, code, retry):
    error = await failure(asker.llm(any_model.says(says)))

    assert (error.code, error.retry) == (code, retry)


async def test_a_recipe_that_sets_a_limit_may_have_the_start_of_a_text(asker, model):
    output = await asker.llm(model.says(Says("The first half", stop="cut")), max_tokens=3)

    assert (output["text"], output["stop_reason"]) == ("The first half", stop_word(model.provider, "cut"))
    assert asker.logs == ["The reply was cut short. Raise `max_tokens`."]


async def test_or_none_of_it(asker, openai):
    output = await asker.llm(openai.says(""), max_tokens=3)

    assert (output["text"], asker.logs) == ("", ["The reply is empty."])


@pytest.mark.parametrize("by", ["schema", "parse"])
async def test_but_not_the_start_of_a_structure(asker, openai, by):
    asker._is_parsed = by == "parse"

    asked = asker.llm(openai.says(Says("12", stop="cut")), max_tokens=1, schema={} if by == "schema" else None)

    assert (await failure(asked)).code == "cut_reply"


@pytest.mark.parametrize(
    ("provider", "reply", "said"),
    [
        ("openai", {"choices": [{"message": {"refusal": "Not that."}, "finish_reason": "stop"}]}, "Not that."),
        ("openai", Reply({"error": {"code": "content_filter", "message": "Azure says no."}}, 400), "Azure says no."),
        ("google", {"promptFeedback": {"blockReason": "PROHIBITED_CONTENT"}}, "PROHIBITED_CONTENT"),
    ],
)
async def test_other_ways_to_decline(asker, service, provider, reply, said):
    error = await failure(asker.llm(Model(service, provider).says(reply)))

    assert (error.code, said in error.message) == ("model_refused", True)


@pytest.mark.parametrize("where", ["between events", "within an event", "short of its length"])
async def test_a_stream_that_breaks_off_is_no_reply(asker, model, where):
    pieces = list(streamed(events(model.provider, Says("Leek and potato, with a little cream"))).body)
    sent = b"".join(pieces[:6]) + (pieces[6][:-20] if where == "within an event" else b"")
    headers = {"content-length": str(len(sent) + 1)} if where == "short of its length" else {}

    error = await failure(asker.llm(model.says(Reply(sent, headers=headers))))

    assert (error.code, error.retry) == ("network_error", True)


@pytest.mark.parametrize(
    "sent",
    [
        lambda stream: Reply(b": waiting\r\n\r\n" + stream.replace(b"\n", b"\r\n")),
        lambda stream: Reply(stream.replace(b"data: ", b"data:").rstrip()),
        lambda stream: Reply(b"\xef\xbb\xbf" + stream),
        lambda stream: Reply(iter([stream[at : at + 7] for at in range(0, len(stream), 7)])),
        lambda stream: Reply(gzip.compress(stream), headers={"content-encoding": "gzip"}),
    ],
    ids=["comments and CRLF", "no spaces and no last line", "a BOM", "in small pieces", "gzip"],
)
async def test_a_stream_is_read_however_it_is_written(asker, model, sent):
    stream = b"".join(streamed(events(model.provider, Says("Leek soup"))).body)

    assert (await asker.llm(model.says(sent(stream))))["text"] == "Leek soup"


async def test_half_an_emoji_is_replaced(asker, any_model):
    assert (await asker.llm(any_model.says("Pho \ud83d")))["text"] == "Pho \ufffd"


@pytest.mark.parametrize("body", [b"", b"<html>Sign in</html>", b"{", b"[1]", b"data: soup\n\n", {"not": "a reply"}])
async def test_what_is_not_a_reply_points_at_base_url(asker, model, body):
    error = await failure(asker.llm(model.says(Reply(body))))

    assert (error.code, error.retry, "Check `base_url`" in error.message) == ("bad_response", True, True)


@pytest.mark.parametrize("form", ["streamed", "plain"])
async def test_a_reply_has_the_limit_of_any_output(asker, model, monkeypatch, form):
    monkeypatch.setattr(limits, "VALUE_BYTES", 2_000)
    says = Says("soup" * 600)

    model.says(streamed(events(model.provider, says)) if form == "streamed" else whole(model.provider, says))

    assert (await failure(asker.llm(model))).code == "limit_exceeded"
