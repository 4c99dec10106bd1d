"""The webhooks in webhooks.md get the answers that it gives."""

import gzip
import hmac
import json

import pytest

from gateway.multipart import MOST_PARTS
from gateway.signatures import WINDOW
from gateway.urlencoded import MOST_FIELDS
from stockpot.language.webhooks import Webhook
from stockpot.values import limits
from tests.manual.live.answers import assert_answer
from tests.manual.pages import page, spans, value
from tests.support.api import expect, keyless
from tests.support.recipes import ROOT
from tests.support.senders import SECRET, signed

PAGE = page("webhooks")
ANSWERS = dict(PAGE.table("Case"))
PROOFS = {spans(kind)[0]: (spans(proof), spans(ids)) for kind, proof, ids in PAGE.table("`verify`")}
PUSH = json.dumps({"repository": {"full_name": "kitchen/menu"}})
ANY = {"nodes": {"a": {"use": "set", "with": {"value": 1}}}}


@pytest.fixture
def tenant(stack, unique):
    with stack.api_for(unique) as api:
        expect(200, api.put("/secrets/MENU_HOOK", json={"value": SECRET}))
        yield api


@pytest.fixture
def send(stack, unique):
    def post(headers, recipe="menu", content=PUSH, method="POST"):
        path = PAGE.says("point the sender at `POST %s`").replace("<tenant>", unique).replace("<recipe>", recipe)
        return keyless.request(method, stack.url + path, content=content, headers=headers)

    return post


def taking(verify, secret="MENU_HOOK", **more):
    return ANY | {"start": [{"webhook": {"verify": verify, "secret": secret}}], **more}


def test_every_answer_to_a_webhook(tenant, send):
    tenant.push("menu", PAGE.block("yaml", "github"))
    tenant.push("plain", ANY)
    tenant.push("unset", taking("github", "UNSET"))
    tenant.push("strict", taking("github", inputs={"dish": {"type": "string"}}))
    tenant.push("open", ANY | {"start": [{"webhook": {"verify": "none"}}]})
    (proof,), (id,) = PROOFS["github"]
    signature = hmac.new(SECRET.encode(), PUSH.encode(), "sha256").hexdigest()
    headers = {proof: f"sha256={signature}", id: "1", "X-GitHub-Event": "push"}

    responses = {
        "it starts a run": [send(headers)],
        "a redelivery": [send(headers)],
        "`if` does not hold": [send(headers | {"X-GitHub-Event": "star"})],
        "the proof is wrong, or the secret is not set": [send(headers | {proof: "sha256=0"}), send(headers, "unset")],
        "no such recipe, or it has no webhook": [send(headers, "absent"), send(headers, "plain")],
        "the method is not in `methods`, which `Allow` lists": [send(headers, method="PUT")],
        "the body is over a [limit](#limits) on size, fields or parts": [
            send({}, "open", iter([b" " * 2**24, b" "])),
            send({"Content-Encoding": "gzip"}, "open", gzip.compress(b" " * (2**24 + 1), 1)),
        ],
        "the body's type or compression cannot be read": [
            send({"Content-Type": "image/png"}, "open", b"\x89PNG"),
            send({"Content-Encoding": "compress"}, "open", b"\x1f\x9d"),
        ],
        "the input does not fit `inputs`": [send(headers, "strict")],
    }

    assert responses.keys() == ANSWERS.keys()
    for case, found in responses.items():
        for response in found:
            assert_answer(response, ANSWERS[case])
    assert tenant.ended(responses["it starts a run"][0].json()["runId"])["input"] == {"repository": "kitchen/menu"}


def test_each_header_of_a_token(tenant, send):
    tenant.push("menu", taking("token"))
    proofs, ids = PROOFS["token"]

    for proof, id in zip(proofs, ids, strict=True):
        header, _, scheme = proof.partition(": ")
        headers = {header: f"{scheme} {SECRET}".strip(), id: id}
        assert [send(headers).json()["status"] for _ in range(2)] == ["started", "duplicate"]


def test_the_recipe_for_another_sender(tenant, send):
    tenant.push("menu", PAGE.block("yaml", "hmac").replace("BITBUCKET_HOOK", "MENU_HOOK"))
    signature = hmac.new(SECRET.encode(), PUSH.encode(), "sha256").hexdigest()
    headers = {"X-Hub-Signature": f"sha256={signature}", "X-Event-Key": "repo:push", "X-Request-UUID": "1"}

    assert [send(headers).json()["status"] for _ in range(2)] == ["started", "duplicate"]


def test_the_example_takes_stripes_events(tenant, send):
    recipe = (ROOT / "examples/paid-order/paid-order.yaml").read_text()
    tenant.push("paid-order", recipe.replace("STRIPE_HOOK", "MENU_HOOK"))
    session = {"client_reference_id": "A1", "payment_status": "unpaid"}

    def tell(type):
        event = json.dumps({"id": "evt_1", "type": type, "data": {"object": session}}).encode()
        return expect(202, send(signed("stripe", event), "paid-order", event))

    answers = [tell(type) for type in ("charge.updated", "checkout.session.completed", "checkout.session.completed")]

    assert [answer["status"] for answer in answers] == ["ignored", "started", "duplicate"]
    assert tenant.ended(answers[1]["runId"])["output"] == {"shipped": False}


def test_the_figures_and_defaults():
    stated = [value(limit) for _, limit in PAGE.table("Of", "Limit")]
    defaults = {spans(key)[0]: value(default) or "" for key, default, _ in PAGE.table("With `hmac`")}

    assert stated == [limits.VALUE_BYTES, MOST_FIELDS, MOST_PARTS, limits.JSON_PARTS, limits.JSON_DEPTH]
    assert value(PAGE.says("must be within %s of the gateway's")) == WINDOW
    assert defaults == {key: Webhook.model_fields[key].default for key in defaults}
