"""Definitions as admins send them."""

import json
from dataclasses import astuple

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.serialization import BestAvailableEncryption, Encoding, NoEncryption, PrivateFormat
from hypothesis import given
from hypothesis import strategies as st

from stockpot.connections.checking import read_definition
from stockpot.errors import Invalid

BEARER = {"type": "bearer", "baseUrl": "https://api.example.com", "token": "t"}
HEADER = {"type": "header", "baseUrl": "https://api.example.com", "name": "X-Key", "value": "v"}
BASIC = {"type": "basic", "baseUrl": "https://api.example.com", "username": "u"}
AWS = {"type": "aws", "baseUrl": "https://s3.example.com", "accessKeyId": "a", "secretAccessKey": "s"}
AWS |= {"region": "auto", "service": "s3"}
CLIENT = {"type": "oauth2", "baseUrl": "https://api.example.com", "grant": "client_credentials"}
CLIENT |= {"tokenUrl": "https://id.example.com/token", "clientId": "c", "clientSecret": "s"}
SIGNER = {**CLIENT, "grant": "jwt_bearer"}
DATABASE = {"type": "database", "url": "postgresql://me:pw@db.example.com/shop"}
SMTP = {"type": "smtp", "host": "mail.example.com", "username": "me", "password": "pw"}
IMAP = {**SMTP, "type": "imap"}
KEY = ec.generate_private_key(ec.SECP256R1())


def pem(key=KEY, format=PrivateFormat.PKCS8, encryption=None):
    return key.private_bytes(Encoding.PEM, format, encryption or NoEncryption()).decode()


REFUSED = [
    (BEARER, "type", "HIDDEN", "one of `bearer`"),
    (BEARER, "token", None, "needs `token`"),
    (BEARER, "token", " \n", "is empty"),
    (BEARER, "token", "HIDDEN\r\nX-Admin: 1", "line break"),
    (BEARER, "token", "HIDDEN…", "not ASCII"),
    (BEARER, "token", {"a": "HIDDEN"}, "should be a text"),
    (BEARER, "tokn", "HIDDEN", "Did you mean `token`?"),
    (BEARER, "baseUrl", "ftp://HIDDEN", "http://"),
    (BEARER, "baseUrl", "https://me:HIDDEN@example.com", "user or a password"),
    (BEARER, "baseUrl", "https://example.com?key=HIDDEN", "has a query"),
    (BEARER, "baseUrl", "https://example.com#HIDDEN", "fragment"),
    (BEARER, "hosts", ["example.com", "me:HIDDEN@example.com"], "entry 2"),
    (HEADER, "name", "X-Key: HIDDEN", "no colon"),
    (HEADER, "name", "host", "cannot be"),
    (HEADER, "name", "Content-Length", "cannot be"),
    (BASIC, "username", "me:HIDDEN", "`password`"),
    (AWS, "region", "HIDDEN/x", "eu-west-1"),
    (CLIENT, "grant", "HIDDEN", "client_credentials"),
    (CLIENT, "clientSecret", "\r\n", "needs `clientSecret`"),
    (CLIENT, "tokenUrl", "https://id.example.com/{tenant}/token", "placeholder"),
    (CLIENT, "params", {"client_secret": "HIDDEN"}, "cannot have `client_secret`"),
    (CLIENT, "privateKey", pem(), "only for the grant `jwt_bearer`"),
    ({**CLIENT, "grant": "authorization_code"}, "authorizeUrl", None, "needs `authorizeUrl`"),
    (SIGNER, "privateKey", None, "needs `privateKey`"),
    (SIGNER, "privateKey", "HIDDEN", "PEM"),
    (SIGNER, "privateKey", pem()[:60] + pem()[90:], "cannot be read"),
    (SIGNER, "privateKey", pem(encryption=BestAvailableEncryption(b"x")), "passphrase"),
    (SIGNER, "privateKey", pem(ed25519.Ed25519PrivateKey.generate()), "RSA key"),
    (DATABASE, "url", "sqlite:///HIDDEN.db", "`tables`"),
    (DATABASE, "url", "host=db.example.com password=HIDDEN", "postgresql://"),
    (DATABASE, "url", "postgresql://me:HIDDEN@/shop", "one host"),
    (DATABASE, "url", "postgresql://me:HIDDEN@%2Ftmp/shop", "TCP"),
    (DATABASE, "url", "postgresql://me:HIDDEN@a.example.com,b.example.com/shop", "one host that"),
    (DATABASE, "url", "postgresql://me:HIDDEN@db.example.com:0/shop", "65535"),
    (DATABASE, "url", "postgresql://me:12/HIDDEN@db.example.com/shop", "%2F"),
    (DATABASE, "url", "postgresql://me:HIDDEN%00@db.example.com/shop", "stand for text"),
    (DATABASE, "url", "postgresql://db.example.com/HIDDEN", "no user"),
    (DATABASE, "url", DATABASE["url"] + "?host=HIDDEN", "the option `host`"),
    (DATABASE, "url", DATABASE["url"] + "?sslrootcert=HIDDEN", "only `sslmode`"),
    (DATABASE, "url", DATABASE["url"] + "?sslmode=HIDDEN", "`verify-full`"),
    (DATABASE, "url", DATABASE["url"] + "?sslmode=require&ssl=false", "Keep one"),
    (DATABASE, "baseUrl", "https://HIDDEN", "no field"),
    (SMTP, "host", "smtp://me:HIDDEN@mail.example.com", "no scheme"),
    (SMTP, "port", 70_000, "65535"),
    (SMTP, "tls", "HIDDEN", "starttls"),
    (SMTP, "from", "HIDDEN", "one address"),
    (SMTP, "oauth", "google", "only one"),
    (SMTP, "password", "", "or `oauth`"),
    (SMTP, "username", None, "needs `username`"),
    (IMAP, "password", "HIDDEN\r\nA1 LOGOUT", "one line"),
    (IMAP, "from", "a@example.com", "no field `from`"),
]


@pytest.mark.parametrize(("sound", "field", "value", "advice"), REFUSED, ids=[f"{x[1]}: {x[3]}" for x in REFUSED])
def test_refusal_names_the_field_and_the_fix_and_not_the_value(sound, field, value, advice):
    with pytest.raises(Invalid) as raised:
        read_definition({**sound, field: value})

    (problem,) = raised.value.problems
    assert problem.path == field
    assert advice in problem.message
    assert "HIDDEN" not in problem.message


def test_what_was_pasted_is_tidied():
    assert read_definition({**BEARER, "token": "Bearer abc\r\n"}).token == "abc"
    assert read_definition({**HEADER, "value": "\ufeffToken abc\n"}).value == "Token abc"
    assert read_definition({**BASIC, "password": " pass word \n"}).password == " pass word "
    client = read_definition({**CLIENT, "scopes": "a, b c a", "params": {"n": 1, "yes": True, "no": None}})
    assert (client.scopes, client.params) == (["a", "b", "c"], {"n": "1", "yes": "true"})


@pytest.mark.parametrize("format", [PrivateFormat.PKCS8, PrivateFormat.TraditionalOpenSSL])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\\n", "\\\\n", " ", ""])
def test_private_key_is_read_however_its_lines_end(format, line_end):
    text = pem(format=format)

    assert read_definition({**SIGNER, "privateKey": f'"{text.replace(chr(10), line_end)}",'}).private_key == text


@pytest.mark.parametrize(
    ("url", "place"),
    [
        ("postgres://me@DB.example.com\n", ("postgresql", "db.example.com", 5432, "me", "", "me", "prefer")),
        (
            "postgresql+psycopg://me%40x:p@ss%2F:+@[2001:db8::1]:6/caf%C3%A9?sslmode=verify-ca",
            ("postgresql", "2001:db8::1", 6, "me@x", "p@ss/:+", "café", "verify-full"),
        ),
        ("mariadb://me:pw@db/?ssl-mode=REQUIRED&charset=utf8mb4", ("mysql", "db", 3306, "me", "pw", "", "require")),
    ],
)
def test_database_url_is_read_into_its_place(url, place):
    assert astuple(read_definition({**DATABASE, "url": url}).place) == place


@pytest.mark.parametrize(
    ("given", "port", "tls"),
    [
        (SMTP, 587, "starttls"),
        ({**SMTP, "port": "465"}, 465, "implicit"),
        ({**SMTP, "port": 25}, 25, "starttls"),
        ({**SMTP, "tls": "none"}, 25, "none"),
        (IMAP, 993, "implicit"),
        ({**IMAP, "port": 143}, 143, "starttls"),
        ({**IMAP, "tls": "starttls"}, 143, "starttls"),
    ],
)
def test_port_and_tls_follow_from_each_other_and_never_to_none(given, port, tls):
    definition = read_definition(given)

    assert (definition.port, definition.tls) == (port, tls)


ANY = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=8).map(lambda text: f"{text}HIDDEN"),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("ab"), inner, max_size=2),
)


@given(st.sampled_from([BEARER, HEADER, BASIC, AWS, CLIENT, SIGNER, DATABASE, SMTP, IMAP]), st.data())
def test_any_value_in_any_field_is_taken_or_refused_without_being_repeated(sound, data):
    field = data.draw(st.sampled_from([*sound, "hosts", "scopes", "params", "privateKey", "port", "tls", "from"]))
    try:
        read_definition({**sound, field: data.draw(ANY)}).model_dump_json()
    except Invalid as invalid:
        assert "HIDDEN" not in json.dumps([vars(problem) for problem in invalid.problems])
