import base64
import json
from urllib.parse import quote

import pytest

from gateway.redaction import HidingTokens, delivery_for
from stockpot import api
from stockpot.engine.tokens import CallbackToken, defused
from stockpot.store.keys import Caller

TOKEN = CallbackToken("nightly-2026-01-01T00:00:00Z", "ab" * 16, 1_800_000_000).signed("secret")
SIGNATURE, URL = TOKEN[-43:], f"https://example.com/workflows/resume?token={TOKEN}"


def strictly_quoted(text):
    return quote(text, safe="").replace(".", "%2e").replace("-", "%2D").replace("_", "%5F")


@pytest.mark.parametrize("encode", [str, json.dumps, quote, strictly_quoted, lambda text: quote(strictly_quoted(text))])
@pytest.mark.parametrize("cut", [None, -3])
def test_a_signature_is_overwritten_and_nothing_else(encode, cut):
    signature = encode(SIGNATURE[:cut]).strip('"')
    text = f"before {encode(URL[:cut])} after"

    assert defused(text.encode()).decode() == text.replace(signature, "*" * len(signature))


@pytest.mark.parametrize("encode", [base64.b64encode, base64.urlsafe_b64encode])
@pytest.mark.parametrize("lead", ["", "a", "ab"])
def test_a_url_in_base64_is_overwritten_from_its_token_on(encode, lead):
    shown = defused(encode(f"{lead}{URL}".encode())).rstrip(b"*=")

    assert f"{lead}{URL.removesuffix(TOKEN)}".encode().startswith(base64.urlsafe_b64decode(shown))


@pytest.mark.parametrize("size", [1, 7, 1_000])
async def test_a_token_is_hidden_wherever_a_stream_is_cut(size):
    content, sent = f"{URL}\n{URL}".encode(), []

    async def app(scope, receive, send):
        scope["state"]["caller"] = Caller("default", "viewer", "read")
        await send({"type": "http.response.start", "headers": [(b"content-disposition", TOKEN.encode())]})
        for start in range(0, len(content), size):
            await send({"type": "http.response.body", "body": content[start : start + size]})

    async def send(message):
        sent.append(message)

    await HidingTokens(app)({"type": "http"}, None, send)

    assert sent[0]["headers"][0][1].endswith(b"*" * 43)
    assert b"".join(each["body"] for each in sent[1:]) == content.replace(SIGNATURE.encode(), b"*" * 43)


def test_a_read_key_sees_only_the_origin_of_a_delivery():
    url = "https://user:word@example.com:8443/hooks/T0K3N?key=K3Y"
    error = "POST https://example.com:8443/hooks/T0K3N answered 404: Cannot POST /hooks/T0K3N?key=K3Y"
    whole = api.Delivery(
        id="d", run_id="r", url=url, state="failed", attempts=1, last_error=error, created_at=0, updated_at=0
    )

    shown = delivery_for(Caller("default", "viewer", "read"), whole)

    assert shown.url == "https://example.com:8443/***"
    assert shown.last_error == "POST https://example.com:8443/*** answered 404: Cannot POST ***?***"
    assert delivery_for(Caller("default", "operator", "run"), whole) == whole
