"""AWS's own signer must arrive at the same signature for the request as it is sent."""

import hashlib
from datetime import UTC, datetime
from urllib.parse import parse_qsl, quote, unquote, urlencode

import pytest
from botocore.auth import S3SigV4Auth, SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from hypothesis import given
from hypothesis import strategies as st

from stockpot.connections.definitions import Aws
from stockpot.connections.signing import signed
from stockpot.egress import web
from stockpot.egress.targets import Target

NOW = datetime(2026, 3, 4, 5, 6, 7, tzinfo=UTC)
TEXTS = st.text("ab Z+/%=&~*'é日:,-_", max_size=6)


def account(service, token=None):
    keys = {"access_key_id": "AKIDEXAMPLE", "secret_access_key": "made/up+secret", "session_token": token}
    return Aws(type="aws", base_url="https://aws.test", region="eu-west-1", service=service, **keys)


def signature_by_botocore(request, aws):
    headers = {name.decode(): value.decode() for name, value in request.headers}
    names = headers["Authorization"].split("SignedHeaders=")[1].split(",")[0].split(";")
    theirs = AWSRequest(request.method, str(request.target), {k: v for k, v in headers.items() if k.lower() in names})
    theirs.context["timestamp"] = "20260304T050607Z"
    kind = S3SigV4Auth if aws.service == "s3" else SigV4Auth
    signer = kind(Credentials(aws.access_key_id, aws.secret_access_key), aws.service, aws.region)
    return signer.signature(signer.string_to_sign(theirs, signer.canonical_request(theirs)), theirs)


@given(
    service=st.sampled_from(["s3", "execute-api"]),
    token=st.sampled_from([None, "temporary"]),
    parts=st.lists(TEXTS, max_size=3),
    query=st.lists(st.tuples(TEXTS.filter(bool), TEXTS), max_size=4),
    note=st.text("a b,", max_size=6).map(str.strip),
    body=st.none() | st.binary(max_size=8),
)
async def test_a_signature_is_that_of_botocore_and_the_url_means_the_same(service, token, parts, query, note, body):
    path, aws = "/" + "/".join(quote(part, safe=":,") for part in parts), account(service, token)
    target = Target.parse(f"https://aws.test:8443{path}?{urlencode(query)}")

    request = await signed(web.request("PUT", target, {b"X-Amz-Meta-Note": note.encode()}, body), aws, NOW)

    scope = f"Credential=AKIDEXAMPLE/20260304/eu-west-1/{service}/aws4_request"
    names = "host;x-amz-content-sha256;x-amz-date;x-amz-meta-note" + ";x-amz-security-token" * bool(token)
    expected = f"AWS4-HMAC-SHA256 {scope}, SignedHeaders={names}, Signature={signature_by_botocore(request, aws)}"
    assert request.header(b"authorization").decode() == expected
    assert request.header(b"x-amz-content-sha256").decode() == hashlib.sha256(body or b"").hexdigest()
    sent_path, _, sent_query = request.target.path.partition("?")
    assert unquote(sent_path) == unquote(path)
    assert sorted(parse_qsl(sent_query, keep_blank_values=True)) == sorted(query)


async def pieces():
    yield b"so"
    yield b"up"


class File:
    def __aiter__(self):
        return pieces()


@pytest.mark.parametrize(
    ("body", "digest"), [(File, hashlib.sha256(b"soup").hexdigest()), (pieces, "UNSIGNED-PAYLOAD")]
)
async def test_a_streamed_body_is_signed_only_if_it_can_be_read_twice(body, digest):
    request = await signed(web.request("PUT", Target.parse("https://aws.test/k"), {}, body()), account("s3"), NOW)

    assert request.header(b"x-amz-content-sha256").decode() == digest
    assert [chunk async for chunk in request.content] == [b"so", b"up"]
