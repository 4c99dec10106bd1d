import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.public.posts import BODY_BYTES, TEXT_BYTES
from tests.support.api import expect, keyless
from tests.support.pages import Page, send, visit, visitor

CLAIM = """
description: Tell us <b>what</b> you spent.
start: [{form: {}}]
concurrency: {key: "{{ input.who }}"}
inputs:
  who: {type: string, title: Your <i>name</i>}
  amount: {type: number, minimum: 1}
  urgent: {type: boolean, default: true}
  tags: {type: array, items: {enum: [a, '"><b>']}, default: []}
  note: {type: string, format: textarea, default: ""}
  more: {type: object, default: null}
  receipt: {type: file, default: null}
nodes: {inner_node: {use: set, with: {value: "{{ input }}"}}}
"""
ANN = {"who": "Ann", "amount": "12.5"}
RECEIPT = {"receipt": ("kvittö.txt", b"paid")}


def form_of(api, name, recipe=CLAIM):
    api.push(name, recipe)
    return f"{api.url}/forms/default/{name}"


def inputs(api, name):
    return [run["input"] for run in reversed(api.json("/runs", recipe=name)["runs"])]


def stored_files(stack):
    return set((stack.data / "blobs" / "files").glob("*"))


def test_a_program_can_name_its_post_with_an_idempotency_key(api, unique):
    url = form_of(api, unique)

    statuses = [keyless.post(url, data=ANN, headers={"Idempotency-Key": key}).status_code for key in "aab"]

    assert (statuses, len(inputs(api, unique))) == ([200] * 3, 2)


def test_a_plain_post_starts_a_run_and_the_thanks_tell_nothing(either, unique):
    thanks = send(form_of(either, unique), ANN | {"tags": "a", "undeclared": "x"}, files=RECEIPT)

    (run,) = either.json("/runs", recipe=unique)["runs"]
    output = either.ended(run["id"])["output"]
    assert either.get(f"/files/{output['receipt']['id']}").content == b"paid"
    assert output.pop("receipt")["name"] == "kvittö.txt"
    assert output == {"who": "Ann", "amount": 12.5, "tags": ["a"], "urgent": True, "note": "", "more": None}
    assert (thanks.status, "Thank you" in thanks.text) == (200, True)
    assert not [word for word in (run["id"], "inner_node", "Ann") if word in thanks.response.text]


def test_a_page_can_run_nothing_and_is_not_kept(api, unique):
    page = visit(form_of(api, unique))

    assert "Tell us <b>what</b> you spent." in page.text
    for headers in (page.response.headers, visit(f"{api.url}/forms/default/none").response.headers):
        assert headers["content-security-policy"].startswith("default-src 'none'; style-src 'self'; img-src")
        assert "frame-ancestors 'none'" in headers["content-security-policy"]
        assert (headers["cache-control"], headers["referrer-policy"]) == ("no-store", "no-referrer")


def test_errors_come_with_what_was_typed_and_nothing_is_kept(stack, api, unique):
    before = stored_files(stack)

    page = send(form_of(api, unique), {"who": "Ann", "amount": "0", "more": "{", "tags": "a"}, files=RECEIPT)

    assert (page.status, page.invalid) == (422, ["amount", "more"])
    assert "0 is less than the minimum of 1." in page.text
    assert "Choose the file again" in page.text
    assert page.named("who")[0]["value"] == "Ann"
    assert ["checked" in box for box in page.named("tags")] == [True, False]
    assert (inputs(api, unique), stored_files(stack)) == ([], before)


def test_a_double_submit_starts_one_run_and_keeps_one_file(either, unique):
    url = form_of(either, unique)
    fields = visit(url).hidden | ANN

    with ThreadPoolExecutor(4) as pool:
        pages = list(pool.map(lambda _: send(url, fields, files=RECEIPT), range(4)))

    assert {(page.status, page.response.request.method) for page in pages} == {(200, "GET")}
    (input,) = inputs(either, unique)
    assert either.get(f"/files/{input['receipt']['id']}").content == b"paid"


def test_another_person_value_or_file_is_another_run(stack, api, unique):
    url, before = form_of(api, unique), stored_files(stack)
    first, second = visit(url).hidden, visit(url).hidden

    for fields, content in [(first, b"a"), (first, b"a"), (second, b"a"), (first | {"note": "!"}, b"a"), (first, b"b")]:
        send(url, fields | ANN, files={"receipt": ("r", content), "undeclared": ("u", b"u")})

    assert [each["note"] for each in inputs(api, unique)] == ["", "", "!", ""]
    assert len(stored_files(stack) - before) == 4


def test_all_that_is_no_form_for_this_visitor_looks_the_same(either, unique):
    locked = form_of(either, unique, CLAIM.replace("form: {}", f"form: {{secret: {unique}}}"))
    plain = form_of(either, f"{unique}-plain", "nodes: {a: {use: set, with: {value: 1}}}")
    while_unset = visit(f"{locked}?token=")
    expect(200, either.put(f"/secrets/{unique}", json={"value": "open+sesame"}))
    urls = [locked, f"{locked}?token=é", f"{locked}?sent=1", plain, f"{plain}-none", f"{plain}%00"]

    pages = [while_unset, *map(visit, urls), *(send(url, ANN) for url in urls)]

    assert {(page.status, page.response.text) for page in pages} == {(404, while_unset.response.text)}
    assert inputs(either, unique) == []
    opened = f"{locked}?token=open+sesame"
    assert "Thank you" in send(opened, visit(opened).hidden | ANN).text


def test_a_flood_is_refused_with_a_page_and_troubles_nobody_else(api, unique):
    url, one = form_of(api, unique), visitor()

    refusal = next(page for _ in range(200) if (page := send(url, headers=one)).status == 429)

    assert int(refusal.response.headers["retry-after"]) >= 1
    assert send(url, ANN).status == 200
    expect(200, api.get("/whoami", headers=one))


def test_a_body_over_a_limit_is_refused(stack, api, unique):
    url = form_of(api, unique)
    head = f"POST /forms/default/{unique} HTTP/1.1\r\nHost: x\r\nContent-Type: multipart/form-data; boundary=B\r\n"

    with socket.create_connection(("127.0.0.1", stack.port), timeout=30) as connection:
        connection.sendall(f"{head}Content-Length: {BODY_BYTES + 1}\r\n\r\n".encode())
        assert connection.recv(12) == b"HTTP/1.1 413"
    for files in (None, RECEIPT):
        page = send(url, ANN | {"note": "x" * TEXT_BYTES}, files=files)
        assert (page.status, "limit of 1 MiB" in page.text) == (413, True)


def test_a_stranger_is_not_told_why_a_run_cannot_start(api, unique):
    page = send(form_of(api, unique, CLAIM.replace("input.who }}", "input.more.inner_key }}")), ANN)

    assert (page.status, "inner_key" in page.text, inputs(api, unique)) == (422, False, [])


NASTY = st.sampled_from(["\0", "</textarea><script>", '" onfocus="x', "{{ 1 }}", "1e400", "5", "[" * 300, "\u2028"])
TEXTS = st.lists(NASTY | st.text(st.characters(codec="utf-8"), max_size=5), max_size=2).map("".join)
NAMES = st.sampled_from(["who", "amount", "urgent", "tags", "note", "more", "receipt", "stockpot-once", "decision"])


@pytest.fixture(scope="module")
def targets(restless_stack):
    api = restless_stack.api
    fields = {"who": {"type": "string"}, "more": {}, "note": {"format": "textarea", "type": "string"}, "decision": True}
    ask = {"use": "approval", "with": {"form": {"properties": fields, "required": ["never"]}}}
    tell = {"use": "echo", "with": {"value": "{{ links.ask }}"}}
    id = api.paused(api.start({"nodes": {"tell": tell, "ask": ask | {"after": "tell"}}}))["id"]
    return {"form": form_of(api, "fuzzed"), "approval": api.node(id, "tell")["output"]}


@pytest.mark.parametrize("target", ["form", "approval"])
@settings(max_examples=40)
@given(fields=st.dictionaries(NAMES, TEXTS, max_size=3), files=st.dictionaries(NAMES, TEXTS, max_size=1))
def test_whatever_is_typed_stays_text(targets, target, fields, files):
    sent = {name: (file_name, b"\0") for name, file_name in files.items() if file_name.isprintable()}

    page = send(targets[target], ANN | {"decision": "approve"} | fields, files=sent)

    assert page.status in (200, 422)
    assert not [tag for tag, attributes in page.elements if tag in ("script", "b", "i") or "onfocus" in attributes]


@pytest.mark.parametrize("target", ["form", "approval"])
@settings(max_examples=25)
@given(
    content=st.binary() | st.sampled_from([b"who=%ff", b"who=%00&amount=1", b"&" * 2_000, b"--B\r\n\r\n\r\n--B--"]),
    label=st.sampled_from(["application/x-www-form-urlencoded", "multipart/form-data; boundary=B", "text/x", ""]),
)
def test_any_bytes_get_a_page(targets, target, content, label):
    answer = keyless.post(targets[target], content=content, headers=visitor() | {"content-type": label})

    assert Page(answer).status in (200, 413, 422)
