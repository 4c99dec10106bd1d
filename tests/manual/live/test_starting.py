"""The webhooks in starting.md get the answers that it gives."""

import hmac
import json
from datetime import UTC, datetime

import pytest
from standardwebhooks.webhooks import Webhook

from tests.manual.live.answers import assert_answer
from tests.manual.pages import page, spans
from tests.support.api import expect, keyless

PAGE = page("starting")
ANSWERS = dict(PAGE.table("Case"))
PROOFS = {spans(kind)[0]: (spans(proof), spans(ids)) for kind, proof, ids in PAGE.table("`verify`")}
SECRET = "whsec_c291cCBvZiB0aGUgZGF5"
PUSH = json.dumps({"repository": {"full_name": "kitchen/menu"}})
ANY = {"nodes": {"a": {"use": "set", "with": {"value": 1}}}}


@pytest.fixture
def tenant(stack, unique):
    """The page's recipe has a schedule, which must not outlive the test."""
    with stack.api_for(unique) as api:
        expect(200, api.put("/secrets/MENU_HOOK", json={"value": SECRET}))
        yield api
        api.delete("/recipes/menu")


@pytest.fixture
def send(stack, unique):
    def post(headers, recipe="menu"):
        path = PAGE.says("point the sender at `POST %s`").replace("<tenant>", unique).replace("<recipe>", recipe)
        return keyless.post(stack.url + path, content=PUSH, headers=headers)

    return post


def taking(verify, secret="MENU_HOOK", **more):
    return ANY | {"start": [{"webhook": {"verify": verify, "secret": secret}}], **more}


def test_every_answer_to_a_webhook(tenant, send):
    tenant.push("menu", PAGE.block("yaml", "webhook"))
    tenant.push("plain", ANY)
    tenant.push("unset", taking("github", "UNSET"))
    tenant.push("strict", taking("github", inputs={"dish": {"type": "string"}}))
    (proof,), (id,) = PROOFS["github"]
    signature = hmac.new(SECRET.encode(), PUSH.encode(), "sha256").hexdigest()
    headers = {proof: f"sha256={signature}", id: "1", "X-GitHub-Event": "push"}

    responses = {
        "it starts a run": [send(headers)],
        "a redelivery": [send(headers)],
        "`if` does not hold": [send(headers | {"X-GitHub-Event": "star"})],
        "the proof is wrong, or the secret is not set": [send(headers | {proof: "sha256=0"}), send(headers, "unset")],
        "no such recipe, or it has no webhook": [send(headers, "absent"), send(headers, "plain")],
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


def test_the_age_of_a_standard_signature(tenant, send):
    tenant.push("menu", taking("standard"))
    _, (id,) = PROOFS["standard"]
    oldest = 60 * int(PAGE.says("signature at most %s minutes old"))

    def signed(age):
        seconds = int(datetime.now(UTC).timestamp()) - age
        signature = Webhook(SECRET).sign("1", datetime.fromtimestamp(seconds, UTC), PUSH)
        return {id: "1", "webhook-timestamp": str(seconds), "webhook-signature": signature}

    assert [send(signed(age)).is_success for age in (oldest - 50, oldest + 1)] == [True, False]
