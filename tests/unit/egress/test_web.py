import asyncio

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stockpot.egress import web
from stockpot.egress.client import Egress, Policy
from stockpot.egress.targets import Target, parse_url
from stockpot.errors import BadValue, ComponentError
from tests.support.service import Reply


async def streamed():
    yield b"body"


@pytest.mark.parametrize("method", ["GET", "POST", "DELETE"])
@pytest.mark.parametrize("content", [None, b"", b"body", streamed])
@pytest.mark.parametrize(
    "headers", [{}, {b"accept": b"text/csv", b"HOST": b"other", b"X-A": "é".encode()}, {b"content-length": b"4"}]
)
async def test_a_request_has_the_headers_that_a_client_would_give_it(method, content, headers):
    url, content = httpx.URL("http://cook@bücher.test:8080/a?b"), content() if callable(content) else content
    async with Egress(Policy()) as egress:
        theirs = egress.client().build_request(method, url, headers=headers, content=content)

    ours = web.request(method, Target.of(url), headers, content)

    assert sorted(ours.headers) == sorted(each for each in theirs.headers.raw if each[0] != b"Transfer-Encoding")


def outcome_of(parse, url):
    try:
        return parse(url)
    except BadValue as error:
        return error.message


@settings(max_examples=500)
@given(
    st.sampled_from(["http://a.test", "https://A.test:443", "http://1.2.3.4:81", "http://1.2.3.400", "http://a:0"]),
    st.lists(st.sampled_from(["/", "/a", "/.", "/..", "?", "%2e", "%", *"aZ0_.~!$&'()*+,;=:@-#é "]), max_size=6),
    st.sampled_from(["a=b+c&d=%2F", ""]),
)
def test_the_short_way_to_a_target_gives_what_httpx_does(origin, rest, more):
    def by_httpx(text):
        url = parse_url(text)
        return Target.of(url), Target.of(url.copy_with(query=b"&".join(filter(None, [url.query, more.encode()]))))

    def ours(text):
        return Target.parse(text), Target.parse(text).with_query(more)

    assert outcome_of(ours, url := origin + "".join(rest)) == outcome_of(by_httpx, url)


async def ask(url, method="GET", headers=None, content=None):
    request = web.request(method, Target.parse(url), headers or {}, content)
    async with Egress(Policy.parse("127.0.0.1")) as egress, web.exchange(egress.sender, request) as reply:
        return await web.read_text(reply)


@pytest.mark.parametrize(("status", "method", "body"), [(302, "GET", b""), (307, "POST", b"soup")])
async def test_a_redirect_takes_cookies_and_the_url_s_password_along(service, status, method, body):
    service.on("/a", Reply(status=status, headers={"location": "/b", "set-cookie": "taste=sweet"}))
    service.on("/b", Reply(b"there"))

    assert await ask(service.url.replace("//", "//cook:p%40ss@") + "/a", "POST", content=b"soup") == "there"

    first, second = service.requests
    assert (second.method, second.body, second.headers["cookie"]) == (method, body, "taste=sweet")
    assert first.headers["authorization"] == second.headers["authorization"] == "Basic Y29vazpwQHNz"


async def test_a_streamed_body_is_not_sent_empty_after_a_redirect(service):
    service.on("/a", Reply(status=307, headers={"location": "/b"}))

    with pytest.raises(ComponentError, match="can be read only once"):
        await ask(f"{service.url}/a", "POST", {b"Content-Length": b"4"}, streamed())

    assert service.to("/b") == []


async def test_exchanges_share_a_connection():
    connections = []

    async def serve(reader, writer):
        connections.append(writer)
        while line := await reader.readline():
            if line == b"\r\n":
                writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi")
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server, Egress(Policy.parse("127.0.0.1")) as egress:
        url = Target.parse(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        for _ in range(3):
            async with web.exchange(egress.sender, web.request("GET", url, {})) as response:
                assert await web.read_text(response) == "hi"

    assert len(connections) == 1
