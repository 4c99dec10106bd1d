"""Definitions as admins send them."""

import json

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


ANY = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=8).map(lambda text: f"{text}HIDDEN"),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("ab"), inner, max_size=2),
)


@given(st.sampled_from([BEARER, HEADER, BASIC, AWS, CLIENT, SIGNER]), st.data())
def test_any_value_in_any_field_is_taken_or_refused_without_being_repeated(sound, data):
    field = data.draw(st.sampled_from([*sound, "hosts", "scopes", "params", "privateKey"]))
    try:
        read_definition({**sound, field: data.draw(ANY)}).model_dump_json()
    except Invalid as invalid:
        assert "HIDDEN" not in json.dumps([vars(problem) for problem in invalid.problems])
