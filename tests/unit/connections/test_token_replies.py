"""Token endpoints' replies, in the forms that providers document."""

import json
from base64 import b64encode
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stockpot.connections.token_replies import Issued, Refusal, discreet, read_reply


def read(status, body):
    return read_reply(status, body if isinstance(body, str) else json.dumps(body), [])


@pytest.mark.parametrize(
    ("body", "issued"),
    [
        ({"access_token": "a", "refresh_token": "r", "expires_in": 60}, Issued("a", "r", 60)),
        ({"access_token": "a", "refresh_token": "", "expires_in": "3599"}, Issued("a", None, 3599)),
        *(({"access_token": "a", "expires_in": x}, Issued("a", None, None)) for x in (None, 0, -1, "nan", "soon", [])),
        ("access_token=a&scope=repo%2Cgist&expires_in=28800&refresh_token=r\n", Issued("a", "r", 28800)),
        ({"ok": True, "access_token": "bot", "authed_user": {"access_token": "user"}}, Issued("bot", None, None)),
        ({"ok": True, "authed_user": {"access_token": "user", "refresh_token": "r"}}, Issued("user", "r", None)),
    ],
)
def test_tokens_are_found(body, issued):
    assert read(200, body) == issued


@pytest.mark.parametrize(
    ("status", "body", "fault"),
    [
        (400, {"error": "invalid_grant"}, "grant"),
        (200, "error=bad_refresh_token&error_description=Gone", "grant"),
        (200, {"ok": False, "error": "invalid_refresh_token"}, "grant"),
        (400, {"error": "interaction_required"}, "grant"),
        (400, {"status": "BAD_REFRESH_TOKEN", "message": "missing"}, "grant"),
        (403, {"error": "unauthorized_client", "error_description": "refresh_token is invalid"}, "grant"),
        (400, {"error": "invalid_request", "error_description": "Invalid refresh token"}, "grant"),
        (200, {"error": "incorrect_client_credentials"}, "client"),
        (401, "", "client"),
        (400, {"error": "invalid_scope"}, "request"),
        (400, {"error": {"message": "No such app", "type": "OAuthException"}}, "request"),
        (200, {"ok": False, "error": "ratelimited"}, "outage"),
        (400, {"error": "temporarily_unavailable"}, "outage"),
        (429, "", "outage"),
        (500, {"error": "invalid_grant"}, "outage"),
        (200, "<h1>Back soon</h1>", "outage"),
        (200, {"access_token": "a\r\nX-Admin: 1"}, "outage"),
        (403, "<h1>Blocked</h1>", "endpoint"),
        (404, {"error": "Not Found"}, "endpoint"),
        (302, "", "endpoint"),
    ],
)
def test_refusals_are_told_apart(status, body, fault):
    with pytest.raises(Refusal) as raised:
        read(status, body)

    assert raised.value.fault == fault


@given(st.text("abcXYZ019+/=-_.~", min_size=12, max_size=60), st.integers(0, 4))
def test_no_spelling_or_piece_of_a_secret_is_repeated(secret, cut):
    for echo in (secret, quote(secret, safe=""), b64encode(secret.encode()).decode(), secret[cut : cut + 8]):
        assert echo not in discreet(f"invalid_grant: `{echo}` is unknown", [secret])


def test_words_are_kept_on_one_line_and_unknown_tokens_are_not():
    said = "incorrect_client_credentials: AADSTS7000215\r\n\x1bwas 1//0gAbCdEfGhIjKlMnOpQrStUvWx"

    assert discreet(said, []) == "incorrect_client_credentials: AADSTS7000215 was ***"
