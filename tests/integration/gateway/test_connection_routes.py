"""Storing connections over the API."""

import pytest

from tests.support.api import expect

BASE = {"baseUrl": "https://api.example.com/v1"}
OAUTH = {"type": "oauth2", "tokenUrl": "https://id.example.com/token?p=HIDDEN", "clientId": "HIDDEN-id"}


@pytest.mark.parametrize(
    ("fields", "shown"),
    [
        ({"type": "bearer", "token": "HIDDEN"}, {}),
        ({"type": "basic", "username": "HIDDEN", "password": "HIDDEN"}, {}),
        ({"type": "header", "name": "X-Key", "value": "HIDDEN"}, {"sentAs": "X-Key"}),
        (
            {"type": "aws", "accessKeyId": "HIDDEN", "secretAccessKey": "HIDDEN", "region": "auto", "service": "s3"},
            {"region": "auto", "service": "s3"},
        ),
        (
            {**OAUTH, "grant": "client_credentials", "clientSecret": "HIDDEN", "params": {"a": "HIDDEN"}},
            {"grant": "client_credentials", "tokenUrl": "https://id.example.com/token", "scopes": []},
        ),
    ],
)
def test_connection_is_listed_without_its_credential_until_it_is_deleted(api, unique, fields, shown):
    stored = expect(200, api.put(f"/connections/{unique}", json={**BASE, **fields, "hosts": ["*.example.com"]}))

    usual = {"name": unique, "type": fields["type"], "hosts": ["*.example.com"], "state": "ready", "reason": None}
    assert stored == {**BASE, **usual, **shown, "updatedAt": stored["updatedAt"]}
    assert stored == api.json(f"/connections/{unique}")
    assert stored in api.json("/connections")["connections"]
    expect(204, api.delete(f"/connections/{unique}"))
    assert expect(404, api.get(f"/connections/{unique}"))["code"] == "connection_not_found"
    assert expect(404, api.delete(f"/connections/{unique}"))["code"] == "connection_not_found"


def test_refusal_names_the_field_and_not_its_value(api, unique):
    reply = api.put(f"/connections/{unique}", json={**BASE, "type": "bearer", "token": ["HIDDEN"]})

    assert [each["path"] for each in expect(422, reply)["errors"]] == ["token"]
    assert "HIDDEN" not in reply.text
    assert "not a connection's name" in expect(422, api.put("/connections/a%00b", json={}))["detail"]
