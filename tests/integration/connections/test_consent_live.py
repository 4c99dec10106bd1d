"""Consent through the command, the gateway's page and a worker."""

import re

from tests.support.api import expect, keyless
from tests.support.oauth_provider import CLIENT_SECRET, query_of
from tests.support.service import Reply
from tests.support.waiting import eventually


def authorizing(stack, name):
    command = stack.spawn("connections", "authorize", name)
    return command, eventually(lambda: re.search(r"(?m)^http.*\n", command.log.read_text()))[0].strip()


def test_revoked_grant_fails_the_node_and_retry_goes_on_after_new_consent(stack, api, provider, unique):
    urls = [f"--{flag}-url={provider.url}/{path}" for flag, path in [("base", "api"), ("token", "token")]]
    flags = ["--preset=github", "--client-id=pantry", f"--authorize-url={provider.url}/authorize", *urls]
    provider.takes = "body"
    stored = stack.cli("connections", "set", unique, *flags, stdin=f"{CLIENT_SECRET}\n")
    assert f"stockpot connections authorize {unique}" in stored.stdout
    command, url = authorizing(stack, unique)
    assert "Connected" in keyless.get(provider.consent(url)).text
    assert command.wait() == 0
    assert f"{stack.url}/oauth/callback" in command.log.read_text()
    provider.revoke()

    run = api.finish({"nodes": {"call": {"use": "http", "with": {"connection": unique, "url": "/me"}}}})

    assert run["error"]["code"] == "connection_expired"
    (note,) = api.json("/notifications", runId=run["id"])["notifications"]
    assert re.search(f"{unique} +authorization_code +expired", stack.cli("connections", "list").stdout)
    keyless.get(provider.consent(expect(200, api.post(f"/connections/{unique}/authorize"))["url"]))
    api.command(run["id"], "retry")
    done = api.until(run["id"], lambda run: run["status"] == "completed")
    told = f"{run} {done} {note} {api.events(run['id'])} {api.json('/connections')} {stack.logs()}"
    assert not [secret for secret in (*provider.issued, CLIENT_SECRET) if secret in told]
    assert stack.cli("connections", "delete", unique).returncode == 0


def test_one_401_does_not_end_a_token_that_cannot_be_refreshed(stack, provider, service, unique):
    api = stack.api_for(unique)
    provider.answer({"access_token": "the-only-token"})
    provider.valid.add("the-only-token")
    service.on("/api/locked", Reply(status=401))
    service.on("/api/gone", Reply(status=404))
    expect(200, api.put("/connections/shop", json=provider.definition()))
    keyless.get(provider.consent(expect(200, api.post("/connections/shop/authorize"))["url"]))

    def call(url):
        run = api.finish(
            {"nodes": {"call": {"use": "http", "with": {"connection": "shop", "url": url, "ok": [200, 404]}}}}
        )
        return run["error"] and run["error"]["code"], api.json("/connections/shop")["state"]

    assert call("/locked") == ("connection_expired", "expired")
    assert len(api.json("/notifications")["notifications"]) == 1
    assert [call("/gone"), call("/me")] == [(None, "expired"), (None, "ready")]
    provider.revoke()
    assert call("/me") == call("/me") == ("connection_expired", "expired")


def test_a_consent_that_cannot_be_renewed_is_warned_of(stack, api, provider, unique):
    provider.answer({"access_token": "the-only-token", "expires_in": 3600})
    expect(200, api.put(f"/connections/{unique}", json=provider.definition()))
    command, url = authorizing(stack, unique)

    assert "lasts only 3,600 s" in keyless.get(provider.consent(url)).text
    assert command.wait() == 0
    assert "warning: The provider gave no refresh token" in command.log.read_text()


def test_refusal_is_shown_as_text_and_spends_the_state(stack, api, provider, unique):
    expect(200, api.put(f"/connections/{unique}", json=provider.definition()))
    command, url = authorizing(stack, unique)
    back = {"state": query_of(url)["state"], "error": "access_denied", "error_description": "<b>No</b>\x1b[2J\0"}

    page, again = (keyless.get(f"{stack.url}/oauth/callback", params=back) for _ in range(2))

    assert "Consent was not given" in page.text
    assert "&lt;b&gt;No&lt;/b&gt;" in page.text
    assert (page.headers["cache-control"], page.headers["referrer-policy"]) == ("no-store", "no-referrer")
    assert (again.status_code, "no longer valid" in again.text) == (400, True)
    assert command.wait() == 1
    assert "access_denied: <b>No</b> [2J" in command.log.read_text()
    assert api.json(f"/connections/{unique}")["state"] == "unauthorized"
