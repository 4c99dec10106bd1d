"""What `stockpot connections set` makes of presets, files and credentials."""

import io
import json

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from cli.connection_input import Secret, definition_of
from stockpot.connections.checking import read_definition
from stockpot.errors import BadValue

PEM = ec.generate_private_key(ec.SECP256R1()).private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()
KEY = {"type": "service_account", "private_key_id": "7", "private_key": PEM, "client_email": "robot@example.com"}
GIVEN, NONE = Secret("s", None, None), Secret(None, None, None)


def made(preset=None, *, file=None, tenant=None, secret=GIVEN, **flags):
    return read_definition(definition_of({"params": {}, **flags}, file, preset, tenant, secret))


def test_google_is_asked_for_a_refresh_token_unless_told_otherwise():
    google = made("google", clientId="c", scopes=["email"], params={"prompt": "select_account"})

    assert google.params == {"access_type": "offline", "prompt": "select_account"}


def test_microsoft_gets_offline_access_with_consent_and_a_tenant_without():
    person = made("microsoft", clientId="c", scopes=["Mail.Read"])
    machine = made("microsoft", clientId="c", grant="client_credentials", tenant="example.com")

    assert (person.scopes, "/common/" in person.authorize_url) == (["Mail.Read", "offline_access"], True)
    assert machine.token_url == "https://login.microsoftonline.com/example.com/oauth2/v2.0/token"
    assert machine.scopes == ["https://graph.microsoft.com/.default"]


def test_slack_joins_scopes_with_commas():
    assert made("slack", clientId="1.2", scopes=["chat:write", "files:read"]).scope == "chat:write,files:read"


def test_preset_gives_a_plain_token_its_hosts():
    github = made("github", type="bearer")

    assert (github.token, github.base_url, github.hosts) == ("s", "https://api.github.com", ["uploads.github.com"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_service_account_key_is_taken_as_it_is_downloaded(tmp_path, encoding):
    (file := tmp_path / "key.json").write_text(json.dumps(KEY, indent=2), encoding, newline="\r\n")

    robot = made(file=file, secret=NONE, scopes=["email"], params={"sub": "a@example.com"})

    assert (robot.grant, robot.client_id, robot.private_key) == ("jwt_bearer", "robot@example.com", PEM)
    assert robot.params == {"kid": "7", "sub": "a@example.com"}


def test_client_secret_file_is_taken_as_it_is_downloaded(tmp_path):
    (file := tmp_path / "client.json").write_text('{"web": {"client_id": "c", "client_secret": "s"}}')

    assert made(file=file, secret=NONE, scopes=["email"]) == made("google", clientId="c", scopes=["email"])


def test_credential_comes_from_a_file_the_environment_or_a_pipe(tmp_path, monkeypatch):
    (file := tmp_path / "token.txt").write_text("abc\r\n", "utf-16")
    monkeypatch.setenv("SHOP_TOKEN", "abc")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"abc\n")))

    for secret in (Secret(None, file, None), Secret(None, None, "SHOP_TOKEN"), NONE):
        assert made("github", type="bearer", secret=secret).token == "abc"


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"preset": "gogle"}, "Did you mean `google`"),
        ({"preset": "google"}, "--scope"),
        ({"preset": "microsoft", "grant": "client_credentials"}, "--tenant"),
        ({"preset": "microsoft", "tenant": "a/b"}, "directory's id"),
        ({"preset": "slack", "tenant": "a"}, "only for"),
        ({}, "--type"),
        ({"type": "baerer"}, "Did you mean `bearer`"),
        ({"type": "bearer", "secret": NONE}, "needs `baseUrl`. Its flag is --base-url; --url is the gateway's"),
        ({"preset": "slack", "secret": NONE}, "needs `clientId`. Its flag is --client-id"),
    ],
)
def test_what_is_missing_is_named(arguments, advice):
    with pytest.raises(BadValue, match=advice):
        made(**arguments)


@pytest.mark.parametrize("piped", [b"", b"\n"])
def test_an_empty_pipe_does_not_make_a_public_client(monkeypatch, piped):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(piped)))

    with pytest.raises(BadValue, match="--secret ''"):
        made("github", clientId="c", secret=NONE)
    assert made("github", clientId="c", secret=Secret("", None, None)).client_secret is None


def test_client_secret_file_gives_its_own_urls(tmp_path):
    urls = {"auth_uri": "https://id.example.com/auth", "token_uri": "https://id.example.com/token"}
    (file := tmp_path / "client.json").write_text(json.dumps({"web": {"client_id": "c", **urls}}))

    client = made(file=file, scopes=["email"])

    assert [client.authorize_url, client.token_url] == list(urls.values())


def test_broken_file_is_not_quoted(tmp_path):
    (file := tmp_path / "shop.yaml").write_text("type: bearer\ntoken: *HIDDEN\n")

    with pytest.raises(BadValue, match=r"shop\.yaml:2") as raised:
        made(file=file)

    assert "HIDDEN" not in raised.value.message
