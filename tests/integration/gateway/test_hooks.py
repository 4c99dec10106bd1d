import base64
import hmac
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest
from standardwebhooks import Webhook

from tests.support.api import expect, keyless
from tests.support.recipes import shared_data

SECRET = "whsec_" + base64.b64encode(b"a dummy secret for tests").decode()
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


def signed(verify, content, delivery="d1", secret=SECRET, age=0):
    if verify == "github":
        digest = hmac.new(secret.encode(), content, "sha256").hexdigest()
        return {"X-Hub-Signature-256": f"sha256={digest}", "X-GitHub-Delivery": delivery}
    if verify == "token":
        return {"Authorization": f"Bearer {secret}", "Idempotency-Key": delivery}
    at = datetime.now(UTC) - timedelta(seconds=age)
    signature = Webhook(secret).sign(delivery, at, content)
    return {"webhook-id": delivery, "webhook-timestamp": str(int(at.timestamp())), "webhook-signature": signature}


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


def test_an_old_standard_signature_is_refused(hook):
    expect(401, hook("standard")(b"{}", signed("standard", b"{}", age=3_600)))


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


def test_a_stranger_learns_nothing_of_what_is_stored(api, unique):
    api.push(unique, {"nodes": ECHO})

    answers = [expect(404, keyless.post(f"{api.url}/hooks/default/{name}")) for name in (unique, f"{unique}x")]

    assert answers[0] == answers[1]
