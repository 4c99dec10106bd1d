import json
import socket
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode, urlsplit

import pytest
from sqlalchemy import select

from stockpot.store.tables import files
from tests.support.api import expect, keyless
from tests.support.recipes import shared_data
from tests.support.senders import SECRET, by_twilio, signed

ECHO = {"a": {"use": "set", "with": {"value": "{{ input }}"}}}


@pytest.fixture
def hook(api, unique):
    def store(verify, recipe=None, **start):
        expect(200, api.put("/secrets/HOOK", json={"value": SECRET}))
        api.push(
            unique,
            {"start": [{"webhook": {"verify": verify, "secret": "HOOK"}, **start}], "nodes": ECHO, **(recipe or {})},
        )
        return lambda content, headers: keyless.post(
            f"{api.url}/hooks/default/{unique}", content=content, headers=headers
        )

    return store


@pytest.mark.parametrize("verify", ["github", "standard", "token"])
def test_a_delivery_starts_one_run_however_often_it_comes(api, hook, unique, verify):
    post, content = hook(verify), b'{"id": 7615917337495251231}'

    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: expect(202, post(content, signed(verify, content))), range(4)))

    assert sorted(answer["status"] for answer in answers) == ["duplicate"] * 3 + ["started"]
    assert api.ended(answers[0]["runId"])["output"] == {"id": 7615917337495251231}
    expect(401, post(content, {}))
    expect(401, post(content, signed(verify, content, "d2", "whsec_YW5vdGhlcg==")))
    if verify != "token":
        expect(401, post(content + b" ", signed(verify, content, "d2")))
    assert len(api.json("/runs", recipe=unique)["runs"]) == 1


@pytest.mark.parametrize("as_form", [False, True])
def test_githubs_own_bodies(api, hook, as_form):
    post, files = hook("github"), sorted(shared_data("github-webhooks").glob("*.json"))

    assert len(files) == 6
    for file in files:
        content = urlencode({"payload": file.read_text()}).encode() if as_form else file.read_bytes()
        kind = {"Content-Type": "application/x-www-form-urlencoded" if as_form else "application/json"}
        started = expect(202, post(content, signed("github", content, file.name) | kind))
        assert api.ended(started["runId"])["output"] == json.loads(file.read_bytes())


def test_a_start_can_choose_its_deliveries_and_shape_the_input(api, hook):
    input = {"title": "{{ body.issue.title }}", "sawToken": "{{ headers.authorization is defined }}"}
    post = hook("token", input=input, **{"if": "headers['x-event'] == 'issues'"})
    content = b'{"issue": {"title": "{{ 7*7 }}"}}'

    assert expect(202, post(content, signed("token", content) | {"X-Event": "ping"})) == {
        "status": "ignored",
        "runId": None,
    }
    started = expect(202, post(content, signed("token", content) | {"X-Event": "issues"}))

    assert api.ended(started["runId"])["output"] == {"title": "{{ 7*7 }}", "sawToken": False}


def test_declared_inputs_are_picked_from_the_body_and_checked(api, hook):
    post = hook("token", {"inputs": {"n": {"type": "integer"}}})

    assert "input.n" in expect(422, post(b'{"n": "x"}', signed("token", b"")))["detail"]
    assert api.ended(expect(202, post(b'{"n": 1, "more": 2}', signed("token", b"")))["runId"])["output"] == {"n": 1}


def test_a_file_input_must_be_a_file_of_the_tenant(api, hook):
    post = hook("token", {"inputs": {"photo": {"type": "file"}}})
    content = json.dumps({"photo": {"id": "0" * 32, "name": "a", "size": 1, "contentType": "a/b"}}).encode()

    assert expect(422, post(content, signed("token", content)))["errors"][0]["path"] == "input.photo"


def test_the_text_of_a_query_or_a_form_is_read_as_its_input_asks_and_that_of_json_is_not(api, unique):
    inputs = {
        "n": {"type": "integer"},
        "hot": {"type": "boolean"},
        "sides": {"type": "array", "items": {"type": "string"}},
    }
    start = {"webhook": {"verify": "none", "methods": ["GET", "POST"], "reply": True}}
    api.push(unique, {"start": start, "inputs": inputs | {"zip": {}}, "nodes": ECHO})
    url, sent = f"{api.url}/hooks/default/{unique}", {"n": "3", "hot": "true", "sides": "rice", "zip": "10"}

    for response in (keyless.get(url, params=sent), keyless.post(url, data=sent)):
        assert expect(200, response) == {"n": 3, "hot": True, "sides": ["rice"], "zip": "10"}
    assert expect(422, keyless.post(url, data=sent | {"n": "few"}))["errors"][0]["path"] == "input.n"
    expect(422, keyless.post(url, json=sent))


def test_id_sees_a_header_that_looks_like_a_credential(hook):
    post = hook("token", id="headers['x-dedupe-key']")

    answers = [post(b"{}", signed("token", b"{}") | {"X-Dedupe-Key": key}).json()["status"] for key in "aab"]

    assert answers == ["started", "duplicate", "started"]


def test_a_stranger_learns_nothing_of_what_is_stored(api, unique):
    api.push(unique, {"nodes": ECHO})

    answers = [expect(404, keyless.post(f"{api.url}/hooks/default/{name}")) for name in (unique, f"{unique}x")]

    assert answers[0] == answers[1]


def open_hook(api, name, hook=None, recipe=None, **start):
    starts = [{"webhook": {"verify": "none", **(hook or {})}, **start}]
    api.push(name, {"start": starts, "nodes": ECHO, **(recipe or {})})
    return f"{api.url}/hooks/default/{name}"


def test_twilio_signs_the_gateways_public_url(api, hook, unique):
    fields = {"SmsStatus": "received", "Body": "soup & bread"}
    headers = by_twilio(f"{api.url}/hooks/default/{unique}", fields)

    response = hook("twilio")(urlencode(fields), headers | {"Content-Type": "application/x-www-form-urlencoded"})

    assert (response.status_code, response.headers["content-type"]) == (200, "text/xml; charset=utf-8")
    assert api.ended(api.json("/runs", recipe=unique)["runs"][0]["id"])["output"] == fields


def test_a_handshake_starts_no_run(api, hook, unique):
    hook("meta")
    query = {"hub.mode": "subscribe", "hub.verify_token": SECRET, "hub.challenge": "42"}

    assert keyless.get(f"{api.url}/hooks/default/{unique}", params=query).text == "42"
    assert api.json("/runs", recipe=unique)["runs"] == []


def test_a_duplicate_does_not_change_the_input(api, unique):
    url = open_hook(api, unique, {"methods": "GET"}, id="query.id")

    first, again = (expect(202, keyless.get(url, params={"id": "1", "n": n})) for n in "12")

    assert again == first | {"status": "duplicate"}
    assert api.ended(first["runId"])["output"] == {"id": "1", "n": "1"}
    assert (keyless.head(url).status_code, keyless.post(url).headers["allow"]) == (405, "GET")


@pytest.mark.parametrize("which", ["stack", "restless_stack"])
def test_files_become_the_runs_and_no_others_are_left(request, which, unique):
    stack = request.getfixturevalue(which)
    inputs = {"inputs": {"menu": {"type": "object"}, "n": {"enum": ["1"]}}}
    url = open_hook(stack.api, unique, recipe=inputs, id="body.n", **{"if": "body.n != 'skip'"})

    started, *others = (
        keyless.post(url, data={"n": n}, files={"menu": (f"{unique}.csv", b"soup,4")}).json()
        for n in ("1", "1", "skip", "wrong")
    )

    assert [each.get("code", each["status"]) for each in others] == ["duplicate", "ignored", "invalid_input"]
    file = stack.api.ended(started["runId"])["output"]["menu"]
    assert stack.api.get(f"/files/{file['id']}").content == b"soup,4"
    named = select(files.c.id, files.c.run_id).where(files.c.name == f"{unique}.csv")
    assert stack.write(lambda db: db.execute(named).all()) == [(file["id"], started["runId"])]


def test_nul_anywhere_is_no_trouble(either, unique):
    url = open_hook(either, unique, recipe={"concurrency": {"key": "{{ input }}"}}, id="body")

    started = expect(202, keyless.post(f"{url}?%00=%00", data={"\0": "\0"}))

    assert either.ended(started["runId"])["output"] == {"\0": "\0"}
    for path in (f"default/{unique}%00", f"%00/{unique}", "%ff/%ed%a0%80"):
        expect(404, keyless.post(f"{either.url}/hooks/{path}"))


@pytest.mark.parametrize(
    ("path", "length", "status"),
    [("/hooks/default/{}", 2**24 + 1, 413), ("/hooks/default/{}x", 10, 404), ("/api/v1/runs", 2**24 + 1, 413)],
)
def test_a_refusal_does_not_wait_for_the_body(api, unique, path, length, status):
    address = urlsplit(open_hook(api, unique))
    head = f"POST {path.format(unique)} HTTP/1.1\r\nHost: a\r\nContent-Length: {length}\r\n\r\n"

    with socket.create_connection((address.hostname, address.port), timeout=60) as connection:
        connection.sendall(head.encode())
        assert connection.recv(12).decode() == f"HTTP/1.1 {status}"
