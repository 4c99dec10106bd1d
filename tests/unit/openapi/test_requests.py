"""An operation's settings as those of `http`, and its bodies as they arrive."""

from email import message_from_bytes
from urllib.parse import parse_qsl

import pytest

from stockpot.egress.client import Egress, Policy
from stockpot.errors import BadValue
from stockpot.language.operations import Operation
from stockpot.openapi.requests import http_settings
from stockpot.values.labels import FORM
from tests.support.openapi import V2, Caller, parameter, spec_of
from tests.support.service import Service

JSON, MULTIPART, XML, BYTES = "application/json", "multipart/form-data", "application/xml", "application/octet-stream"


@pytest.fixture(scope="module")
def service():
    service = Service()
    service.on("*", {})
    yield service
    service.close()


@pytest.fixture(scope="module")
async def caller():
    async with Egress(Policy.parse("127.0.0.1")) as egress:
        yield Caller(egress.sender)


@pytest.fixture
def arrives(caller, service):
    async def send(spec, **settings):
        await caller.call(Operation.model_validate_json(spec.operation.model_dump_json()), service.url, settings)
        return service.requests[-1]

    return send


def taking(*types, **media):
    return spec_of(requestBody={"content": dict.fromkeys(types, media)})


def parts_of(request):
    message = message_from_bytes(f"Content-Type: {request.headers['content-type']}\r\n\r\n".encode() + request.body)
    return [
        (
            part.get_param("name", header="content-disposition"),
            part.get_filename(),
            part["content-type"],
            part.get_payload(),
        )
        for part in message.get_payload()
    ]


def test_with_a_connection_the_url_is_relative_and_https_own_settings_pass():
    operation = spec_of(parameter("x"), path="/pet/{id}?v=2", method="get").operation
    own = {"connection": "pets", "response": "full", "ok": 404, "paginate": {}}

    request = http_settings(operation, {"id": 7, "x": 1, **own})

    assert request == {"url": "/pet/7?v=2&x=1", "method": "GET", "headers": {}, **own}


def test_what_is_stored_keeps_its_meaning():
    stored = (
        '{"method":"GET","server":"https://api.example.com","path":"/pet/{id}",'
        '"parameters":{"id":{"name":"id","location":"path","style":"simple","required":true}}}'
    )

    assert spec_of(path="/pet/{id}", method="get").operation.model_dump_json() == stored


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"limit": None}, "with.limit is null, but"),
        ({}, "with.limit is missing, but"),
        ({"limt": 1}, "unknown key `limt`. Did you mean `limit`?"),
        ({"limit": 1, "body": {}}, "unknown key `body`"),
        ({"limit": 1, "url": "/other"}, "unknown key `url`"),
        ({"limit": 1, "headers": "a: b"}, "with.headers should be an object"),
    ],
)
def test_wrong_settings(settings, message):
    with pytest.raises(BadValue) as raised:
        http_settings(spec_of(parameter("limit", required=True), method="get").operation, settings)

    assert raised.value.code == "invalid_settings"
    assert message in raised.value.message


def test_without_a_server_it_needs_a_connection():
    with pytest.raises(BadValue, match="needs a `connection`"):
        http_settings(spec_of(top={"openapi": "3.1.0"}).operation, {"connection": None})


def test_a_field_that_the_document_left_out_is_added_to_the_query():
    spec = spec_of(parameter("a"))

    request = http_settings(spec.operation, {"a": 1, "query": {"b c": ["&", 2], "d": None}})

    assert request["url"].endswith("?a=1&b+c=%26&b+c=2")


def test_further_headers_replace_ours_and_add_cookies():
    spec = spec_of(parameter("a", "cookie"), responses={"200": {"content": {JSON: {}}}})

    request = http_settings(spec.operation, {"a": 1, "headers": {"accept": "text/csv", "cookie": "b=2"}})

    assert request["headers"] == {"accept": "text/csv", "Cookie": "a=1; b=2"}


@pytest.mark.parametrize(
    ("types", "body", "content_type", "content"),
    [
        ([XML, FORM, JSON], {"a": None}, JSON, b'{"a":null}'),
        (["application/vnd.api+json"], [], "application/vnd.api+json", b"[]"),
        (["*/*"], {"a": 1}, JSON, b'{"a":1}'),
        ([], False, JSON, b"false"),
        ([JSON], "soup", JSON, b'"soup"'),
        ([JSON], '{"a": 1}', JSON, b'{"a": 1}'),
        ([JSON, "text/csv", XML], "<a/>", XML, b"<a/>"),
        ([JSON, XML, "text/csv"], "a,b", "text/csv", b"a,b"),
        ([JSON, XML], "soup", JSON, b'"soup"'),
        ([MULTIPART, FORM], {"a": [1, True], "b": {"c": 1}, "d": None}, FORM, b"a=1&a=true&b=%7B%22c%22%3A1%7D"),
        ([FORM], "a=1", FORM, b"a=1"),
    ],
)
async def test_the_body_picks_its_media_type(arrives, types, body, content_type, content):
    request = await arrives(taking(*types), body=body)

    assert (request.headers["content-type"], request.body) == (content_type, content)


@pytest.mark.parametrize(
    ("chosen", "body", "content"),
    [
        (FORM, {"a": [1, 2]}, b"a=1&a=2"),
        (FORM, "a=1", b"a=1"),
        (JSON, {"a": 1}, b'{"a":1}'),
        (JSON, "a", b'"a"'),
        ("text/csv", "a", b"a"),
    ],
)
@pytest.mark.parametrize("types", [(JSON, FORM), (FORM,), (MULTIPART,)])
async def test_a_content_type_that_the_node_gives_picks_the_encoding(arrives, types, chosen, body, content):
    request = await arrives(taking(*types), body=body, headers={"content-TYPE": chosen})

    assert (request.headers["content-type"], request.body) == (chosen, content)


async def test_multipart_can_be_chosen(arrives):
    request = await arrives(taking(JSON, MULTIPART), body={"a": 1}, headers={"Content-Type": MULTIPART})

    assert [(name, content) for name, *_, content in parts_of(request)] == [("a", "1")]


async def test_a_file_that_cannot_travel_so_is_refused(arrives, caller):
    spec = taking(MULTIPART, schema={"properties": {"scan": {"format": "binary"}}})
    file = caller.files.add("a.pdf", b"A")

    with pytest.raises(BadValue, match=r"Write `body: \{scan: …\}`"):
        await arrives(spec, body=file)
    with pytest.raises(BadValue, match="cannot carry"):
        await arrives(spec, body={"scan": file}, headers={"Content-Type": FORM})
    assert (await arrives(spec, body=file, headers={"Content-Type": "application/pdf"})).body == b"A"


async def test_a_json_string_stays_one(arrives):
    assert (await arrives(taking(JSON, schema={"type": "string"}), body="[1]")).json == "[1]"


@pytest.mark.parametrize(
    ("types", "own", "sent"),
    [
        ([JSON, BYTES], "image/png", BYTES),
        ([JSON, "image/*"], "image/png", "image/png"),
        ([JSON, "image/gif", "image/png"], "image/png", "image/png"),
        ([JSON, "text/csv"], "text/plain", "text/csv"),
        ([JSON], BYTES, JSON),
        ([JSON], "application/zip", "application/zip"),
    ],
)
async def test_a_file_picks_its_media_type(arrives, caller, types, own, sent):
    request = await arrives(taking(*types), body=caller.files.add("a", b"\0\xff", own))

    assert (request.headers["content-type"], request.body) == (sent, b"\0\xff")


@pytest.mark.parametrize(("kind", "body"), [(XML, {"a": 1}), (FORM, [1]), (MULTIPART, "a")])
def test_a_body_that_cannot_be_of_the_type(kind, body):
    with pytest.raises(BadValue, match=f"since it is sent as {kind}"):
        http_settings(taking(kind).operation, {"body": body})


NULL = {"type": "null"}
OPTIONAL = [
    lambda schema: schema | {"nullable": True},
    lambda schema: schema | {"type": [schema["type"], "null"]},
    lambda schema: {"anyOf": [schema, NULL]},
    lambda schema: {"oneOf": [NULL, {"allOf": [schema]}]},
    lambda schema: {"allOf": [{"anyOf": [schema]}]},
]


@pytest.mark.parametrize("optional", OPTIONAL)
def test_a_string_is_one_however_it_is_made_optional(optional):
    operation = spec_of(parameter("q", schema=optional({"type": "string"}))).operation

    queries = [http_settings(operation, {"q": value})["url"].partition("?")[2] for value in (["a", "b"], {"k": 1})]

    assert queries == ["q=a,b", "q=%7B%22k%22%3A1%7D"]


@pytest.mark.parametrize("optional", OPTIONAL)
@pytest.mark.parametrize("binary", [{"format": "binary"}, {"contentMediaType": BYTES}])
async def test_a_file_is_one_however_it_is_made_optional(arrives, optional, binary):
    file = {"type": "string", **binary}
    schema = optional(
        {"type": "object", "properties": {"a": optional(file), "b": optional({"type": "array", "items": file})}}
    )

    request = await arrives(taking(MULTIPART, schema=schema), body={"a": "A", "b": ["B"]})

    assert [(name, file_name) for name, file_name, *_ in parts_of(request)] == [("a", "a"), ("b", "b")]


async def test_a_forms_encodings(arrives):
    encoding = {"meta": {"style": "deepObject"}, "ids": {"explode": False}, "rows": {"contentType": JSON}}

    request = await arrives(taking(FORM, encoding=encoding), body={"meta": {"a": [1]}, "ids": [1, 2], "rows": [1, 2]})

    assert parse_qsl(request.body.decode()) == [("meta[a][0]", "1"), ("ids", "1,2"), ("rows", "[1,2]")]


async def test_the_parts_of_a_multipart_body(arrives, caller):
    schema = {"properties": {"notes": {"type": "string", "format": "binary"}}}
    encoding = {"photos": {"contentType": "image/png, image/gif"}, "meta": {"contentType": "application/ld+json"}}
    photos = [caller.files.add("a.gif", b"A", "image/gif"), caller.files.add("b", b"B")]
    body = {"photos": photos, "meta": {"a": 1}, "notes": "text", "count": 2}

    request = await arrives(taking(JSON, "multipart/related", schema=schema, encoding=encoding), body=body)

    assert request.headers["content-type"].startswith("multipart/related; boundary=")
    assert parts_of(request) == [
        ("photos", "a.gif", "image/gif", "A"),
        ("photos", "b", "image/png", "B"),
        ("meta", None, "application/ld+json", '{"a":1}'),
        ("notes", "notes", "text/plain; charset=utf-8", "text"),
        ("count", None, None, "2"),
    ]


FORM_DATA = spec_of(
    parameter("channel", "formData", type="string", required=True),
    parameter("blocks", "formData", type="string"),
    parameter("ids", "formData", type="array"),
    top=V2,
    consumes=[FORM, JSON],
)


async def test_form_data_comes_by_name_or_in_the_body(arrives):
    fields = {"channel": "c", "blocks": [{"a": 1}], "ids": [1, 2]}

    requests = [
        await arrives(FORM_DATA, **fields),
        await arrives(FORM_DATA, body=fields),
        await arrives(FORM_DATA, body=fields | {"channel": "other"}, channel="c"),
    ]

    expected = {"channel": "c", "blocks": '[{"a":1}]', "ids": "1,2"}
    assert [dict(parse_qsl(request.body.decode())) for request in requests] == [expected] * 3
    with pytest.raises(BadValue, match="channel is missing"):
        http_settings(FORM_DATA.operation, {"body": {"channel": None}})


async def test_a_file_makes_a_form_multipart(arrives, caller):
    request = await arrives(FORM_DATA, channel="c", blocks=caller.files.add("a.txt", b"A", "text/plain"))

    assert parts_of(request) == [("channel", None, None, "c"), ("blocks", "a.txt", "text/plain", "A")]
