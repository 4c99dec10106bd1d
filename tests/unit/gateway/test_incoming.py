import asyncio
import gzip
import json
import zlib
from urllib.parse import unquote_plus, urlencode

import brotli
import pytest
from fastapi import HTTPException
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.incoming import fields_of, headers_of, parse, read_callback
from gateway.urlencoded import MOST_FIELDS
from stockpot.errors import BadValue, LimitExceeded, StockpotError, TooLarge
from stockpot.values import dumps, limits
from stockpot.values.compression import zstd
from stockpot.values.labels import FORM
from tests.support.requests import request_of

JSON, XML = "application/json", "application/xml"
PARTS = "multipart/form-data; boundary=b"
A_FILE = b'--b\r\nContent-Disposition: form-data; name="menu"; filename="a.txt"\r\n\r\nsoup\r\n--b--\r\n'
PACKERS = {"gzip": gzip.compress, "deflate": zlib.compress, "br": brotli.compress, "zstd": zstd.compress}


async def save(name, _content_type, chunks):
    return f"{name}: {b''.join([chunk async for chunk in chunks])}"


def callback(content, label="", encoding=""):
    request = request_of(content, {"content-type": label, "content-encoding": encoding})
    return asyncio.run(read_callback(request, save))


def webhook(content, label="", reading=None):
    return asyncio.run(parse(content, label, save, reading))


@pytest.mark.parametrize("read", [callback, webhook])
@pytest.mark.parametrize(
    ("content", "label", "body"),
    [
        *((b" \r\n", label, {}) for label in ("", JSON, XML, FORM, PARTS, "text/plain")),
        *((b' {"a": 1}', label, {"a": 1}) for label in ("", JSON, XML, FORM, PARTS, "application/octet-stream")),
        (b"a=1&b=&a=2+3&c", FORM.upper(), {"a": ["1", "2 3"], "b": "", "c": ""}),
        (b"payload=%7B%22a%22%3A1%7D", FORM, {"a": 1}),
        (b"payload=soup", FORM, {"payload": "soup"}),
        (b"a=%80%E8", f"{FORM}; charset=ISO-8859-1", {"a": "€è"}),
        (b"a=%C3%A8", f"{FORM}; charset=ISO-8859-1", {"a": "è"}),
        (b"a=%83%5C", f'{FORM}; charset="Shift_JIS"', {"a": "ソ"}),
        (b"a=\xe8&charset=windows-1252", FORM, {"a": "è", "charset": "windows-1252"}),
        ("a=è".encode("utf-16"), FORM, {"a": "è"}),
        (b'{"a": "\xe8"}', f"{JSON}; charset=latin1", {"a": "è"}),
        ('{"a": "è"}'.encode(), f"{JSON}; charset=latin1", {"a": "è"}),
        ('{"a": "è"}'.encode(), f"{JSON}; charset=utf8mb4", {"a": "è"}),
        ("汁".encode("iso-2022-jp"), "text/plain; charset=ISO-2022-JP", "汁"),
        (b'<a n="1"><b>x</b><b>y</b></a>', "application/atom+xml", {"a": {"@n": "1", "b": ["x", "y"]}}),
        (b'<?xml version="1.0" encoding="latin1"?><a>\xe8</a>', XML, {"a": "è"}),
        (b"[urgent] soup", "text/plain", "[urgent] soup"),
        (A_FILE, PARTS, {"menu": "a.txt: b'soup'"}),
    ],
)
def test_a_body_is_read_by_its_label_unless_it_belies_it(read, content, label, body):
    assert read(content, label) == body


@pytest.mark.parametrize(
    ("content", "label", "reading", "body"),
    [
        (b'{"a": 1}', "text/plain", "json", {"a": 1}),
        (b"<a>1</a>", "text/xml", "xml", {"a": "1"}),
    ],
)
def test_text_is_looked_into_for_a_callback_and_only_if_asked_for_a_webhook(content, label, reading, body):
    assert callback(content, label) == webhook(content, label, reading) == body
    assert webhook(content, label) == content.decode()


def test_a_reading_takes_the_place_of_the_label():
    assert webhook(b"[a]=1", JSON, "form") == {"[a]": "1"}
    assert webhook(A_FILE, PARTS, "text") == A_FILE.decode()


@pytest.mark.parametrize("encoding", PACKERS)
def test_a_compressed_body(encoding):
    packed = PACKERS[encoding](b'{"a": "%b"}' % (b"soup" * 99))

    assert callback(packed, JSON, encoding) == {"a": "soup" * 99}
    with pytest.raises(BadValue, match="cut short"):
        callback(packed[:-3], JSON, encoding)


@pytest.mark.parametrize("encoding", ["gzip", "UTF-8", "identity"])
def test_a_plain_body_is_read_whatever_its_content_encoding_says(encoding):
    assert callback(b'{"a": 1}', JSON, encoding) == {"a": 1}


@pytest.mark.parametrize(
    ("content", "label", "encoding"),
    [(b"\x1f\x9d\x90", JSON, "compress"), (b"\x89PNG", "image/png", ""), (b"%PDF", "application/pdf", "")],
)
def test_what_cannot_be_read_is_unsupported(content, label, encoding):
    with pytest.raises(HTTPException, match=f"415.*{encoding or label}"):
        callback(content, label, encoding)


@pytest.mark.parametrize(
    ("content", "label", "error", "words"),
    [
        (b'{"a": ', FORM, BadValue, "not JSON"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', XML, BadValue, "DOCTYPE"),
        (b"<a>" * 50_000, XML, LimitExceeded, "nested"),
        (b"[" * 50_000, JSON, LimitExceeded, "nested"),
        (b"a&" * (MOST_FIELDS + 1), FORM, TooLarge, "fields"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_is_refused(content, label, error, words):
    with pytest.raises(error, match=words):
        callback(content, label)


def test_lists_are_counted_before_they_are_parsed_and_not_in_text(monkeypatch):
    monkeypatch.setattr(limits, "JSON_PARTS", 3)

    assert callback(rb'[["\"[[[", "\\"], "{{{", {}]', JSON) == [['"[[[', "\\"], "{{{", {}]
    with pytest.raises(LimitExceeded, match="3 lists"):
        callback(b"[[], [], [], not JSON", JSON)


def test_xml_has_a_limit_on_elements_and_attributes(monkeypatch):
    monkeypatch.setattr(limits, "JSON_PARTS", 3)

    assert callback(b"<a><b/><b/></a>", XML) == {"a": {"b": ["", ""]}}
    with pytest.raises(LimitExceeded, match="3 elements"):
        callback(b"<a><b/><b/><b/></a>", XML)
    with pytest.raises(LimitExceeded, match="3 attributes"):
        callback(b"""<a b="" c='' d = "" e=""/>""", XML)


@given(st.text("%=+_ \r\n\0c3Aa9gé"))
def test_a_value_is_unquoted_as_urllib_does(value):
    assert fields_of(f"a={value}") == {"a": unquote_plus(value)}


def test_an_escape_is_whole_wherever_it_falls_in_a_long_value():
    for shift in ("", "x", "xx"):
        assert fields_of(urlencode({"a": shift + "é" * 30_000})) == {"a": shift + "é" * 30_000}


def test_headers_lose_only_their_credentials():
    kept = dict.fromkeys(["x-event-key", "idempotency-key", "i-twilio-idempotency-token", "user-agent"], "1")
    lost = dict.fromkeys(["authorization", "cookie", "x-api-key", "apikey", "x-gitlab-token", "stripe-signature"], "1")

    assert headers_of(request_of(b"", kept | lost)) == kept


@settings(max_examples=60)
@given(st.dictionaries(st.text(min_size=1), st.text() | st.lists(st.text(), min_size=2)))
def test_fields_come_back_as_they_were_sent(fields):
    assert fields_of(urlencode(fields, doseq=True)) == fields
    assert callback(gzip.compress(json.dumps(fields).encode()), "text/plain", "gzip") == fields


SCRAPS = [b"{", b'"a"', b":", b"}", b"<a>", b"</a>", b"&", b"=", b"%", b"%00", b"\xff\xfe", b"+2AA-", b"\0", A_FILE]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(SCRAPS) | st.binary(max_size=4)).map(b"".join),
    st.sampled_from(["", JSON, XML, FORM, PARTS, "text/xml", "text/plain", "image/png"]),
    st.sampled_from(["", "utf-7", "utf-16", "latin1", "gbk", "hex", "\xff"]),
    st.sampled_from(["", "", "", "compress", *PACKERS]),
)
def test_any_body_gives_a_value_that_can_be_stored_or_a_refusal(content, label, charset, encoding):
    try:
        body = callback(content, f"{label}; charset={charset}", encoding)
    except (StockpotError, HTTPException):
        return
    assert json.loads(dumps(body)) == body
