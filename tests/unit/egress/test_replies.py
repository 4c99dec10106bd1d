"""Replies are read as browsers and curl read them."""

import gzip
import zlib
from contextlib import asynccontextmanager

import brotli
import httpx
import pytest

from stockpot.egress import web
from stockpot.egress.client import Egress, Policy
from stockpot.egress.file_names import file_name
from stockpot.egress.targets import Target
from stockpot.errors import BadValue, ComponentError
from stockpot.values.compression import zstd
from tests.support.service import Reply, Service


@pytest.fixture(scope="module")
async def egress():
    async with Egress(Policy.parse("127.0.0.1")) as opened:
        yield opened


@pytest.fixture
def reply_to(egress):
    @asynccontextmanager
    async def ask(url, method="GET", headers=None, content=None):
        async with web.exchange(egress.sender, web.request(method, Target.parse(url), headers or {}, content)) as reply:
            yield reply

    return ask


@pytest.fixture
def text_of(reply_to):
    async def read(*arguments):
        async with reply_to(*arguments) as reply:
            return await web.read_text(reply)

    return read


def raw(text, encoding="utf-8"):
    """The scripted service writes its headers in Latin-1."""
    return text.encode(encoding).decode("latin-1")


@pytest.mark.parametrize(
    ("packing", "body"),
    [
        ("br", brotli.compress(b"soup")),
        ("zstd", zstd.compress(b"soup")),
        ("deflate", zlib.compress(b"soup", wbits=-15)),
        ("gzip, br", brotli.compress(gzip.compress(b"soup"))),
        ("UTF-8", b"soup"),
        ("none", b"soup"),
    ],
)
async def test_a_packed_reply_is_read_by_the_built_ins_and_by_a_components_client(
    egress, text_of, service, packing, body
):
    url = service.on("/", Reply(body, headers={"content-encoding": packing}))

    assert await text_of(url) == (await egress.client().get(url)).text == "soup"


async def test_padding_after_a_packed_reply_is_passed_over(text_of, service):
    assert (
        await text_of(service.on("/", Reply(gzip.compress(b"a") + b"\r\n", 200, {"content-encoding": "gzip"}))) == "a"
    )


@pytest.mark.parametrize(
    ("body", "code", "retry"), [(b"plain", "bad_response", False), (zstd.compress(b"soup")[:-1], "network_error", True)]
)
async def test_only_a_packed_reply_that_is_cut_short_is_retried(egress, text_of, service, body, code, retry):
    url = service.on("/", Reply(body, headers={"content-encoding": "zstd"}))
    with pytest.raises(ComponentError) as failure:
        await text_of(url)
    with pytest.raises(httpx.DecodingError):
        await egress.client().get(url)

    assert (failure.value.code, failure.value.retry) == (code, retry)


@pytest.mark.parametrize(
    ("content_type", "page", "encoding"),
    [
        ("text/html", "<!-- <meta charset=gbk> --><META CHARSET='windows-1251'>Борщ", "cp1251"),
        ("text/html", '<meta http-equiv="Content-Type" content="text/html; charset=x-sjis">味噌', "cp932"),
        ("text/html", "<meta charset=iso-8859-1>Purée", "utf-8"),
        ("text/html; charset=koi8-r", "<meta charset=windows-1251>Борщ", "koi8-r"),
        ("text/plain; charset=utf8mb4", "Purée", "utf-8"),
    ],
)
async def test_which_charset_counts(text_of, service, content_type, page, encoding):
    assert await text_of(service.on("/", Reply(page.encode(encoding), headers={"content-type": content_type}))) == page


async def test_only_a_page_can_name_its_own_charset(text_of, service):
    with pytest.raises(BadValue, match="response: file"):
        await text_of(service.on("/", Reply(b"<meta charset=latin1>\xe9", headers={"content-type": "text/plain"})))


@pytest.mark.parametrize(
    ("status", "method", "stays"),
    [
        (301, "POST", False),
        (302, "POST", False),
        (303, "PUT", False),
        (301, "PATCH", True),
        (302, "PUT", True),
        (302, "DELETE", True),
        (308, "POST", True),
    ],
)
async def test_the_method_and_the_body_after_a_redirect(text_of, service, status, method, stays):
    service.on("/b", {})
    await text_of(service.on("/a", Reply(b"", status, {"location": "b"})), method, {b"Content-Type": b"a/b"}, b"soup")
    (arrived,) = service.to("/b")

    expected = (method, b"soup", "a/b") if stays else ("GET", b"", None)
    assert (arrived.method, arrived.body, arrived.headers.get("content-type")) == expected


@pytest.mark.parametrize(
    ("location", "target"),
    [
        ("../b c?d=e f#g", "/b%20c?d=e%20f"),
        ("?page=2", "/in/a?page=2"),
        (raw("/café?é"), "/caf%C3%A9?%C3%A9"),
        ("/café", "/caf%E9"),
        ("/100%/%2F", "/100%/%2F"),
        ("\\b\\c", "/b/c"),
        ("//127.0.0.1:{port}/b", "/b"),
        ("HTTP://127.0.0.1:{port}", "/"),
        ("http:/b", "/b"),
    ],
)
async def test_odd_locations(text_of, service, location, target):
    service.on("*", {})
    await text_of(service.on("/in/a", Reply(b"", 302, {"location": location.format(port=service.port)}), {}))

    assert service.requests[1].target == target


@pytest.mark.parametrize("location", ["app://open?key=hush", "http://[/?key=hush", "http://a.test:99999/?key=hush"])
async def test_a_location_that_cannot_be_followed_is_not_retried_or_quoted(text_of, service, location):
    with pytest.raises(ComponentError, match="redirected") as failure:
        await text_of(service.on("/", Reply(b"", 302, {"location": location})))

    assert (failure.value.code, failure.value.retry, "hush" in failure.value.message) == (
        "invalid_request",
        False,
        False,
    )


async def test_cookies_stay_with_their_origin(text_of, service):
    other = Service()
    service.on("/a", Reply(b"", 302, {"location": "/b", "set-cookie": "theirs=new"}))
    service.on("/b", Reply(b"", 302, {"location": other.on("/", Reply(b"", 302, {"location": service.on("/c", {})}))}))
    await text_of(f"{service.url}/a", "GET", {b"Cookie": b"mine=1; theirs=old"})
    other.close()

    cookies = [each.headers.get("cookie") for each in (*service.requests[1:], *other.requests)]
    assert cookies == ["mine=1; theirs=new", "theirs=new", None]


@pytest.mark.parametrize(
    ("disposition", "name"),
    [
        ('attachment; filename="a; \\"b\\".txt"', 'a; "b".txt'),
        ("attachment; filename=a b.txt", "a b.txt"),
        ("attachment; filename=\"EUR.txt\"; filename*=UTF-8''%E2%82%AC%2520.txt", "€%20.txt"),
        ("attachment; FILENAME*=iso-8859-1'fr'caf%E9.txt", "café.txt"),
        ("attachment; filename*=nonsense''caf%C3%A9.txt", "café.txt"),
        ("attachment; filename*0*=utf-8''caf%C3; filename*1*=%A9.txt", "café.txt"),
        (raw('attachment; filename="voilà 味噌à"'), "voilà 味噌à"),
        (raw("attachment; filename=voilà"), "voilà"),
        ('attachment; filename="café.txt"', "café.txt"),
        ('attachment; filename="caf%C3%A9%20100%.txt"', "café 100%.txt"),
        ('attachment; filename="=?UTF-8?B?Y2Fmw6kudHh0?="', "café.txt"),
        ('attachment; filename="../../a.txt"', "a.txt"),
        ('attachment; filename="C:\\b\\a.txt"', "a.txt"),
        ("filename=a.txt", "a.txt"),
        ('attachment; filename=".."', "thé.csv"),
        ("attachment; filename*=a; filename*0=b", "thé.csv"),
        ("inline", "thé.csv"),
    ],
)
async def test_a_files_name(reply_to, service, disposition, name):
    service.on("/th%C3%A9.csv", Reply(b"", headers={"content-disposition": disposition}))
    async with reply_to(service.on("/get", Reply(b"", 302, {"location": "/th%C3%A9.csv?v=a/b"}))) as reply:
        assert file_name(reply) == name
