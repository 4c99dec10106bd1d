"""From a request to a run's input, with no server."""

import asyncio
import base64
import gzip
import hmac
import json
from contextlib import suppress
from functools import cache
from types import SimpleNamespace
from typing import get_args
from urllib.parse import urlencode

import pytest
from fastapi import HTTPException
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.signatures import SCHEMES
from gateway.webhooks import proven
from stockpot import api
from stockpot.errors import ExpressionError, Unauthorized
from stockpot.language.compiler import compile_recipe
from stockpot.language.webhooks import Verify
from stockpot.values.labels import FORM
from tests.support.recipes import CATALOGUE
from tests.support.requests import request_of
from tests.support.senders import OTHER_SECRET, SECRET, addressed, by_twilio, signed, stored

PUBLIC, PATH = "https://example.com/stockpot", "/hooks/default/hooked"
PROVING = [verify for verify in get_args(Verify) if verify != "none"]
SIGNING = [verify for verify in PROVING if SCHEMES[verify].signs_body]
EVERYTHING = {name: f"{{{{ {name} }}}}" for name in ("body", "headers", "query", "method")}
AS_FORM = {"Content-Type": FORM}
STARTED = api.Hooked(status="started", run_id="1")


def start(verify, hook=None, **more):
    return {"webhook": {"verify": verify} | ({} if verify == "none" else {"secret": "HOOK"}) | (hook or {}), **more}


@cache
def program(starts):
    recipe = {"name": "hooked", "start": json.loads(starts), "nodes": {"a": {"use": "work"}}}
    return compile_recipe(json.dumps(recipe), CATALOGUE).program


async def save(name, _content_type, chunks):
    return [name, b"".join([chunk async for chunk in chunks]).decode()]


def take(starts, content=b"", headers=None, url=PATH, method="POST", public=PUBLIC, **secrets):
    starts = starts if isinstance(starts, list) else [starts]
    secrets = {"HOOK": stored(starts[0]["webhook"]["verify"])} | secrets

    async def reveal(_tenant, names):
        return {name: secrets[name] for name in names if secrets.get(name) is not None}

    async def taking():
        app = SimpleNamespace(vault=SimpleNamespace(reveal=reveal), settings=SimpleNamespace(public_url=public))
        request = request_of(content, headers or {}, method, url.removeprefix(public))
        return await (await proven(app, "default", program(json.dumps(starts)), request)).take(save)

    return asyncio.run(taking())


def deliver(verify, body, more=None, **signing):
    content = json.dumps(body).encode()
    url, headers = addressed(verify, PUBLIC + PATH, content, **signing)
    return take(start(verify, **more or {}), content, headers, url)


def is_let_in(sending, *arguments, **more):
    with suppress(Unauthorized):
        return bool(sending(*arguments, **more))
    return False


@pytest.mark.parametrize("verify", PROVING)
def test_only_the_holder_of_the_secret_is_let_in(verify):
    url, headers = addressed(verify, PUBLIC + PATH, b"{}")
    url_of_none, headers_of_none = addressed(verify, PUBLIC + PATH, b"{}", secret="" if verify == "token" else SECRET)

    assert deliver(verify, {"dish": "crème"}).input == {"dish": "crème"}
    assert not is_let_in(deliver, verify, {}, secret=OTHER_SECRET)
    assert not is_let_in(take, start(verify), b"{}")
    assert not is_let_in(take, start(verify), b"{}", headers, url, HOOK=None)
    assert not is_let_in(take, start(verify), b"{}", headers_of_none, url_of_none, HOOK="")


@pytest.mark.parametrize("verify", SIGNING)
@settings(max_examples=10)
@given(text=st.text(), other=st.binary())
def test_a_signature_holds_for_its_body_alone(verify, text, other):
    content = json.dumps([text], ensure_ascii=False).encode()
    url, headers = addressed(verify, PUBLIC + PATH, content)

    assert take(start(verify), content, headers, url).body == [text]
    assert is_let_in(take, start(verify), other, headers, url) == (other == content)


ODD = st.text(st.characters(max_codepoint=255)) | st.sampled_from(["9" * 5_000, "t=1e999,v1=é", "nan", "²", "t=,v1"])


@pytest.mark.parametrize("verify", SIGNING)
@settings(max_examples=15)
@given(odd=ODD, data=st.data())
def test_an_odd_proof_is_only_refused(verify, odd, data):
    url, headers = addressed(verify, PUBLIC + PATH, b"{}")
    proofs = [name for name in headers if any(word in name.lower() for word in ("signature", "hmac", "timestamp"))]

    assert not is_let_in(take, start(verify), b"{}", headers | {data.draw(st.sampled_from(proofs)): odd}, url)


@pytest.mark.parametrize("verify", ["standard", "discord"])
@pytest.mark.parametrize("secret", ["whsec_", "é", "abc"])
def test_a_secret_of_the_wrong_form_lets_nobody_in(verify, secret):
    assert not is_let_in(take, start(verify), b"{}", signed(verify, b"{}"), HOOK=secret)


@pytest.mark.parametrize("verify", ["standard", "stripe", "slack"])
def test_a_signed_time_must_be_near(verify):
    assert [is_let_in(deliver, verify, {}, age=age) for age in (301, 200, -200, -400)] == [False, True, True, False]


def test_any_of_stripes_signatures_may_match_while_a_secret_is_rolled():
    header = signed("stripe", b"{}")["Stripe-Signature"]

    assert is_let_in(take, start("stripe"), b"{}", {"Stripe-Signature": header.replace("v1=", "v1=00,v0=00,v1=")})
    assert not is_let_in(take, start("stripe"), b"{}", {"Stripe-Signature": header.replace("v1=", "v0=")})


@pytest.mark.parametrize(
    ("hook", "spell"),
    [
        ({"algorithm": "sha1", "prefix": "sha1="}, lambda mac: f"sha1={mac.hex()}"),
        ({"algorithm": "sha256"}, lambda mac: mac.hex().upper()),
        ({"algorithm": "sha512", "encoding": "base64"}, lambda mac: base64.b64encode(mac).decode()),
    ],
)
def test_hmac_as_its_keys_say(hook, spell):
    hooked = start("hmac", hook | {"header": "X-Proof"}, input=EVERYTHING)
    proof = spell(hmac.digest(SECRET.encode(), b"{}", hook["algorithm"]))

    assert take(hooked, b"{}", {"X-Proof": proof, "X-Event-Key": "a"}).input["headers"] == {"x-event-key": "a"}
    assert not is_let_in(take, hooked, b"{}", {"X-Signature": proof})
    assert not is_let_in(take, hooked, b"{}", {"X-Proof": proof[5:]})


@pytest.mark.parametrize("signs", [gzip.decompress, bytes])
def test_a_compressed_body_is_signed_before_or_after(signs):
    packed = gzip.compress(b'{"a": 1}')

    headers = signed("github", signs(packed)) | {"Content-Encoding": "gzip"}

    assert take(start("github"), packed, headers).input == {"a": 1}


@pytest.mark.parametrize(("verify", "content"), [("github", b"{"), ("token", b" " * (2**24 + 1))], ids=lambda _: "")
def test_the_proof_comes_before_the_body(verify, content):
    assert not is_let_in(take, start(verify), content)


@pytest.mark.parametrize(
    ("public", "called", "holds"),
    [
        ("https://example.com", "https://example.com:443", True),
        ("http://[::1]", "http://[::1]:80", True),
        ("https://example.com:8443/a", "https://example.com/a", True),
        ("https://example.com:8443/a/", "https://example.com:8443/a", True),
        ("https://example.com", "http://example.com", False),
        ("https://example.com", "https://example.org", False),
    ],
)
def test_twilio_signs_the_public_url_and_the_fields(public, called, holds):
    fields, target = [("To", "+1 é"), ("Media", "b"), ("Media", "a"), ("Empty", "")], f"{PATH}?z=a%20b&a=1"
    headers = by_twilio(called + target, fields) | AS_FORM

    def send(content, target=target):
        return is_let_in(take, start("twilio"), content.encode(), headers, target, public=public)

    assert send(urlencode(fields)) == holds
    assert not send(urlencode(fields[1:]))
    assert not send(urlencode(fields), f"{target}&b=2")


def test_twilio_by_get_and_with_a_shared_key():
    hooked, url = start("twilio", {"methods": ["GET", "POST"]}), f"{PUBLIC}{PATH}?From=%2B1"
    shared = by_twilio(url, algorithm="HMAC_SHA256")
    naming_it = {"X-Twilio-Webhooks-Signature-Settings": "key=1,algorithm=HMAC_SHA256"}

    assert take(hooked, b"", by_twilio(url), url, "GET").input == {"From": "+1"}
    assert [is_let_in(take, hooked, b"", shared | each, url) for each in (naming_it, {})] == [True, False]
    assert not is_let_in(take, hooked, b'{"unsigned": 1}', by_twilio(url), url)


@pytest.mark.parametrize(
    ("fields", "status", "content"),
    [
        ({"SmsStatus": "received"}, 200, b"<Response/>"),
        ({"CallStatus": "ringing"}, 200, b"<Response/>"),
        ({"SmsStatus": "delivered"}, 202, b'{"status":"started","runId":"1"}'),
        ({"CallStatus": "ringing", "CallbackSource": "call-progress-events"}, 202, b'{"status":"started","runId":"1"}'),
    ],
)
def test_twilio_gets_twiml_where_it_wants_it(fields, status, content):
    taken = take(start("twilio"), urlencode(fields).encode(), by_twilio(PUBLIC + PATH, fields) | AS_FORM)

    assert (taken.answer(STARTED).status_code, taken.answer(STARTED).body) == (status, content)


def test_a_slash_command_gets_an_empty_200_and_is_never_a_repeat():
    content = b"command=%2Fsoup&text=leek"

    taken = take(start("slack"), content, signed("slack", content) | AS_FORM)

    assert (taken.input, taken.once) == ({"command": "/soup", "text": "leek"}, None)
    assert (taken.answer(STARTED).status_code, taken.answer(STARTED).body) == (200, b"")


@pytest.mark.parametrize(
    ("verify", "body", "answer"),
    [
        ("slack", {"type": "url_verification", "challenge": "<b>"}, {"challenge": "<b>"}),
        ("discord", {"type": 1, "id": "1"}, {"type": 1}),
    ],
)
def test_a_handshake_needs_the_proof_and_comes_before_if(verify, body, answer):
    response = deliver(verify, body, {"if": "body.event.type == 'message'"})

    assert (response.status_code, json.loads(response.body)) == (200, answer)
    assert not is_let_in(deliver, verify, body, secret=OTHER_SECRET)


@pytest.mark.parametrize(("hook", "right", "wrong"), [({}, SECRET, ""), ({"verify_token": "TOKEN"}, "leek", SECRET)])
def test_metas_handshake_is_inert_text(hook, right, wrong):
    def shake(token, mode="subscribe", **secrets):
        query = urlencode({"hub.mode": mode, "hub.verify_token": token, "hub.challenge": "<script>"})
        return take(start("meta", hook), url=f"{PATH}?{query}", method="GET", **{"TOKEN": "leek"} | secrets)

    response = shake(right)

    assert (response.body, response.media_type) == (b"<script>", "text/plain")
    assert response.headers["x-content-type-options"] == "nosniff"
    assert not is_let_in(shake, wrong)
    assert not is_let_in(shake, right, "unsubscribe")
    assert not is_let_in(shake, "", HOOK=None, TOKEN=None)
    assert not is_let_in(take, start("meta", hook), b"", signed("meta", b""), method="GET")


def status_of_message(status):
    return {"entry": [{"id": "1", "changes": [{"value": {"statuses": [{"id": "wamid.1", "status": status}]}}]}]}


@pytest.mark.parametrize(
    ("verify", "first", "again", "other"),
    [
        ("stripe", {"id": "evt_1"}, {"id": "evt_1", "pending_webhooks": 1}, {"id": "evt_2"}),
        ("slack", {"event_id": "Ev1"}, {"event_id": "Ev1", "more": 1}, {"event_id": "Ev2"}),
        ("telegram", {"update_id": 0}, {"update_id": 0, "more": 1}, {"update_id": 1}),
        ("discord", {"id": "1", "type": 2}, {"id": "1", "type": 2, "more": 1}, {"id": "2", "type": 2}),
        ("meta", status_of_message("sent"), status_of_message("sent"), status_of_message("read")),
    ],
)
def test_a_redelivery_is_known_by_its_body(verify, first, again, other):
    assert deliver(verify, first).once == deliver(verify, again).once != deliver(verify, other).once
    assert deliver(verify, {}).once is None


@pytest.mark.parametrize("verify", ["shopify", "twilio", "hmac", "url", "none"])
def test_a_redelivery_is_known_by_a_header(verify):
    assert deliver(verify, [1]).once == deliver(verify, [2]).once != deliver(verify, [1], delivery="d2").once


def test_shopifys_event_id_counts_for_one_topic():
    def once(topic):
        event = {"X-Shopify-Event-Id": "1", "X-Shopify-Topic": topic}
        return take(start("shopify"), b"{}", signed("shopify", b"{}", "") | event).once

    assert once("orders/paid") == once("orders/paid") != once("orders/updated")


@pytest.mark.parametrize("id", ["body.n", "{{ body.n }}"])
def test_id_takes_the_place_of_the_schemes(id):
    def once(body, **more):
        return deliver("token", body, {"id": id}, **more).once

    assert once({"n": 0}) == once({"n": "0"}, delivery="d2") != once({"n": 1})
    assert once({"n": None}) is once({"n": ""}) is None
    with pytest.raises(ExpressionError, match=r"body.n.*default"):
        once({})


def test_a_start_takes_only_its_methods():
    starts = [start("none", input="post"), start("none", {"methods": ["get", "PUT"]})]

    assert take(starts).input == "post"
    assert take(starts, url=f"{PATH}?a=1&a=2&token=3", method="GET").input == {"a": ["1", "2"], "token": "3"}
    assert take(starts, b"[1]", url=f"{PATH}?a=1", method="PUT").input == [1]
    for method in ("HEAD", "OPTIONS", "DELETE"):
        with pytest.raises(HTTPException) as refusal:
            take(starts, method=method)
        assert (refusal.value.status_code, refusal.value.headers) == (405, {"Allow": "GET, POST, PUT"})


def test_an_open_start_opens_no_other():
    starts = [start("token", input="inner"), start("none", **{"if": "query.open is defined"})]

    assert take(starts, headers=signed("token", b"")).input == "inner"
    assert json.loads(take(starts).body) == {"status": "ignored", "runId": None}


def test_a_token_may_be_pasted_into_the_url_as_it_is():
    assert take(start("url", input="{{ query }}"), url=f"{PATH}?token=a+b/c=&n=1", HOOK="a+b/c=").input == {"n": "1"}
    assert not is_let_in(take, start("url"), url=f"{PATH}?token=a&token=b", HOOK="a")


def test_a_secret_that_the_sender_repeats_is_masked():
    url = f"{PATH}?token={SECRET}&again={SECRET}"
    parts = f'--b\r\nContent-Disposition: form-data; name="{SECRET}"; filename="{SECRET}"\r\n\r\n({SECRET})\r\n--b--'
    headers = {"Content-Type": "multipart/form-data; boundary=b", "Referer": url}

    seen = take(start("url", input=EVERYTHING), parts.encode(), headers, url).input

    assert (seen["body"], seen["query"]) == ({"***": ["***", "(***)"]}, {"again": "***"})
    assert seen["headers"]["referer"] == f"{PATH}?token=***&again=***"


def test_a_short_secret_is_masked_only_where_it_stands_alone():
    assert take(start("url"), b'["test", "latest"]', url=f"{PATH}?token=test", HOOK="test").input == ["***", "latest"]
