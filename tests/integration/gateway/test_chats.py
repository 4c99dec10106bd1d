import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from gateway.public.chatting import APOLOGY, DONE, text_of
from gateway.public.posts import TEXT_BYTES
from tests.support.api import expect, keyless
from tests.support.models import Model
from tests.support.pages import send, visit, visitor

PARROT = """
description: Says it <b>again</b>.
start: [{chat: {}}]
nodes: {inner_node: {use: set, with: {value: {text: "You said {{ input.message }}", usage: 7}}}}
"""
ASKS = """
start: [{chat: {}}]
nodes: {review: {use: approval}}
output: "Approved: {{ nodes.review.approved }}"
"""
SET = {"a": {"use": "set", "with": {"value": 1}}}


def chat_of(api, name, recipe=PARROT):
    api.push(name, recipe)
    return f"{api.url}/chat/default/{name}"


def say(url, headers=None, **body):
    return keyless.post(url, json=body, headers=visitor() | (headers or {}))


def inputs(api, name):
    return [run["input"] for run in reversed(api.json("/runs", recipe=name)["runs"])]


def test_each_message_is_a_run_and_each_visitor_has_a_session(api, unique):
    url = chat_of(api, unique)

    first = expect(200, say(url, message="hé\0"))
    second = expect(200, say(url, message="again", sessionId=first["sessionId"]))
    other = expect(200, say(url, message="hi"))

    assert first.keys() == {"sessionId", "messageId", "status", "text"}
    assert (first["status"], first["text"], second["text"]) == ("answered", "You said hé\0", "You said again")
    assert first["sessionId"] == second["sessionId"] != other["sessionId"]
    assert inputs(api, unique)[1] == {"message": "again", "sessionId": first["sessionId"]}


def test_a_message_that_is_sent_again_starts_no_second_run(api, unique):
    url, key = chat_of(api, unique), {"Idempotency-Key": str(uuid.uuid4())}

    with ThreadPoolExecutor(3) as pool:
        first, *repeats = pool.map(lambda _: expect(200, say(url, key, message="hi")), range(3))
    ids = {"sessionId": first["sessionId"], "messageId": first["messageId"]}

    assert repeats == [first, first] and expect(200, say(url, message="hi", **ids)) == first
    assert expect(409, say(url, message="other", **ids))["code"] == "idempotency_conflict"
    assert len(inputs(api, unique)) == 1


def test_a_late_answer_is_given_only_to_its_session(api, unique):
    url = chat_of(api, unique, ASKS)
    pending = expect(202, say(f"{url}?wait=0", message="A refund, please"))
    ids = {"sessionId": pending["sessionId"], "messageId": pending["messageId"]}
    id = api.paused(api.json("/runs", recipe=unique)["runs"][0]["id"])["id"]
    api.push(unique, PARROT)

    assert expect(202, say(f"{url}?wait=0.05", **ids)) == ids | {"status": "pending", "text": None}
    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(say, url, **ids)
        api.command(id, "approve", nodeId="review", approved=True)
        api.ended(id)
    assert expect(200, say(url, **ids))["text"] == "Approved: true" and held.result().is_success
    assert expect(404, say(url, **ids | {"sessionId": "f" * 32}))["code"] == "message_not_found"
    assert len(inputs(api, unique)) == 1


def test_a_failure_tells_nothing_of_the_run(api, unique):
    url = chat_of(api, unique, "start: [{chat: {}}]\nnodes: {inner: {use: fail, with: {message: The vault is open}}}")

    answer = expect(200, say(url, message="hi"))

    assert list(answer.values())[2:] == ["failed", APOLOGY]


@pytest.mark.parametrize(
    ("output", "if_chosen", "otherwise"),
    [
        ("Hello", "Hello", "Hello"),
        ({"text": "Hello", "usage": {}}, "Hello", "Hello"),
        (12.5, "12.5", "12.5"),
        ({"text": " "}, DONE, DONE),
        (None, DONE, DONE),
        ({"é": 1}, '{\n  "é": 1\n}', DONE),
    ],
)
def test_the_text_of_an_output(output, if_chosen, otherwise):
    assert (text_of(output, is_chosen=True), text_of(output, is_chosen=False)) == (if_chosen, otherwise)


def test_data_is_shown_if_it_is_the_recipes_output_and_a_secret_never(api, unique):
    expect(200, api.put(f"/secrets/{unique}", json={"value": "the-password-of-the-shop"}))
    nodes = {"a": {"use": "echo", "with": {"value": [f"{{{{ secrets.{unique} }}}}"]}}}
    recipe = {"start": [{"chat": {}}], "nodes": nodes}

    assert say(chat_of(api, unique, recipe), message="hi").json()["text"] == DONE
    assert (
        say(chat_of(api, unique, recipe | {"output": "{{ nodes.a }}"}), message="hi").json()["text"] == '[\n  "***"\n]'
    )


def test_what_is_refused(api, unique):
    declared = {"message": {"type": "string", "maxLength": 5, "pattern": "[a-z]"}, "tone": {"default": "kind"}}
    url = chat_of(api, unique, {"start": [{"chat": {}}], "inputs": declared, "nodes": SET})
    as_json = visitor() | {"content-type": "application/json"}
    refusals = {
        "it has 10 characters, and may have 5.": say(url, message="a long one"),
        '"HI" does not match': say(url, message="HI"),
        "is empty": say(url, message=" \n"),
        "needs a `message`": say(url),
        "message is 5": say(url, message=5),
        "Did you mean `sessionId`?": say(url, message="hi", session_id="f" * 32),
        "unknown key `tone`": say(url, message="hi", tone="rude"),
        "Leave it out to be given one": say(url, message="hi", sessionId="ann"),
        "could be guessed": say(url, message="hi", messageId="1"),
        "not JSON": keyless.post(url, content=b"{\xff", headers=as_json),
        "is [], but": keyless.post(url, content=b"[]", headers=as_json),
        "Content-Type": keyless.post(
            url, content=b'{"message": "hi"}', headers=visitor() | {"content-type": "text/plain"}
        ),
    }

    for words, response in refusals.items():
        assert words in expect(422, response)["detail"]
    assert "1 MiB" in expect(413, say(url, message="x" * TEXT_BYTES))["detail"]
    expect(200, say(url, message="hi"))
    assert inputs(api, unique) == [{"message": "hi", "tone": "kind"}]


def test_a_stranger_cannot_tell_why_there_is_no_chat(api, unique):
    starts = [{"chat": {"secret": unique}}, {"form": {}}]
    recipe = {"start": starts, "inputs": {"message": {"type": "string"}}, "nodes": SET}
    (warning,) = api.push(unique, recipe)["warnings"]
    expect(200, api.put(f"/secrets/{unique}", json={"value": "open-sesame"}))
    url, form_only = chat_of(api, unique, recipe), chat_of(api, f"{unique}-form", recipe | {"start": starts[1:]})
    closed = [url, f"{url}?token=wrong", form_only, f"{url}-none"]

    assert warning["path"] == "start.0.chat.secret"
    assert len({(page.status, page.text) for page in map(visit, closed)}) == 1
    assert len({str(expect(404, say(each, message="hi"))) for each in closed}) == 1
    assert visit(f"{url}?token=open-sesame").status == 200
    assert expect(200, say(f"{url}?token=open-sesame", message="hi"))["text"] == "1"


def test_the_page_runs_only_our_script(api, unique):
    page = visit(chat_of(api, unique))
    policy = page.response.headers["content-security-policy"]

    assert "Says it <b>again</b>." in page.text and "inner_node" not in page.response.text
    assert [each["src"] for tag, each in page.elements if tag == "script"] == ["../../console/chat.js"]
    assert "script-src 'self';" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy


def test_messages_are_limited_and_asking_for_an_answer_is_not_one(api, unique):
    url, someone = f"{chat_of(api, unique)}?wait=0", visitor()
    ids = {"sessionId": "a" * 32, "messageId": "1"}

    refusal = next(each for _ in range(300) if (each := say(url, someone, message="hi", **ids)).is_error)

    assert expect(429, refusal)["code"] == "rate_limited" and int(refusal.headers["retry-after"]) >= 1
    assert say(url, someone, **ids).is_success and say(url, message="hi", **ids).is_success


def test_a_form_beside_a_chat_gives_each_post_a_session_of_its_own(api, unique):
    declared = {"message": {"type": "string"}, "sessionId": {"type": "string"}}
    api.push(unique, {"start": [{"chat": {}}, {"form": {}}], "inputs": declared, "nodes": SET})
    url = f"{api.url}/forms/default/{unique}"

    assert not visit(url).named("sessionId")
    assert [send(url, {"message": "hi", "sessionId": "ann"}).status for _ in "12"] == [200, 200]
    assert len({each["sessionId"] for each in inputs(api, unique)} - {"ann"}) == 2


def test_a_model_remembers_each_visitor_apart(api, service, unique):
    model = Model(service).says("Noted.")
    settings = model.settings | {"api_key": "none", "prompt": "{{ input.message }}", "memory": "{{ input.sessionId }}"}
    url = chat_of(api, unique, {"start": [{"chat": {}}], "nodes": {"desk": {"use": "llm", "with": settings}}})

    ann = expect(200, say(url, message="I am Ann"))
    say(url, message="I am Bob")
    say(url, message="Who am I?", sessionId=ann["sessionId"])

    assert ann["text"] == "Noted."
    assert [[each["content"] for each in request.json["messages"]] for request in model.requests] == [
        ["I am Ann"],
        ["I am Bob"],
        ["I am Ann", "Noted.", "Who am I?"],
    ]
