"""The names here have addresses only in the injected resolver, and the proxy connects only to loopback."""

import asyncio
import ssl
from contextlib import asynccontextmanager

import httpx
import pytest

from stockpot.egress import web
from stockpot.egress.client import Egress
from stockpot.egress.targets import Target
from stockpot.egress_policy import EgressDenied, Policy
from stockpot.errors import BadValue, ComponentError
from tests.support.deployment import free_port
from tests.support.forward_proxy import forward_proxy
from tests.support.service import Reply
from tests.support.tls_proxy import SERVER_NAME, make_certificates

ALLOWED, OTHER = "127.0.0.5", "127.0.0.6"
ADDRESSES = {
    "proxy.test": ["127.0.0.1"],
    "shop.test": [ALLOWED],
    SERVER_NAME: [ALLOWED],
    "inner.test": [OTHER],
    "both.test": [ALLOWED, OTHER],
    "127.5": [ALLOWED],
}


async def resolve(host, port):
    if host not in ADDRESSES:
        raise OSError("no such name")
    return ADDRESSES[host]


@asynccontextmanager
async def proxied(allow=ALLOWED, user="cook:p%40ss"):
    async with (
        forward_proxy("cook:p@ss") as (port, heard),
        Egress(Policy.parse(allow, f"http://{user}@proxy.test:{port}"), resolve) as egress,
    ):
        yield egress, heard


async def fetch(egress, url, method="GET"):
    async with web.exchange(egress.sender, web.request(method, Target.parse(url), {})) as reply:
        return await web.read_text(reply)


async def test_requests_go_through_a_proxy_that_is_itself_private(service):
    service.on("/a", Reply(b"soup", headers={"connection": "close"}))
    url = f"http://shop.test:{service.port}/a?b=%2F"
    async with proxied() as (egress, heard):
        assert await fetch(egress, url) == (await egress.client().get(url)).text == "soup"

    assert heard == [f"GET {url}"] * 2


async def test_https_is_tunnelled_and_checked_and_the_password_stays_with_the_proxy(tmp_path, monkeypatch):
    make_certificates(tmp_path)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    tls, arrived = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), []
    tls.load_cert_chain(tmp_path / "server.pem", tmp_path / "server.key")

    async def serve(reader, writer):
        while line := await reader.readline():
            arrived.append(line.lower())
            if line == b"\r\n":
                writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi")
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as server, proxied() as (egress, heard):
        port = server.sockets[0].getsockname()[1]
        assert [await fetch(egress, f"https://{SERVER_NAME}:{port}") for _ in range(2)] == ["hi", "hi"]
        with pytest.raises(ComponentError, match="mismatch"):
            await fetch(egress, f"https://shop.test:{port}")

    assert heard == [f"CONNECT {SERVER_NAME}:{port}", f"CONNECT shop.test:{port}"]
    assert not [line for line in arrived if line.startswith(b"proxy-")]


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("host", ["inner.test", "both.test", "proxy.test", "127.0.0.1", "[::ffff:127.0.0.1]", "127.5"])
async def test_what_the_policy_refuses_never_reaches_the_proxy(service, scheme, host):
    async with proxied() as (egress, heard):
        with pytest.raises(EgressDenied):
            await fetch(egress, f"{scheme}://{host}:{service.port}/")

    assert heard == []


async def test_a_redirect_is_judged_too(service):
    service.on("/", Reply(status=302, headers={"location": f"http://inner.test:{service.port}/inner"}))
    async with proxied() as (egress, heard):
        with pytest.raises(EgressDenied, match=r"inner\.test"):
            await fetch(egress, f"http://shop.test:{service.port}/")

    assert len(heard) == 1


async def test_a_name_that_cannot_be_looked_up_is_not_handed_to_the_proxy(service):
    async with proxied() as (egress, heard):
        with pytest.raises(ComponentError, match="add the host to STOCKPOT_EGRESS_ALLOW"):
            await fetch(egress, f"http://unknown.test:{service.port}/")

    assert heard == []


@pytest.mark.parametrize("allow", ["unknown.test", "0.0.0.0/0,::/0"])
async def test_unless_it_is_allowed_wherever_it_is(service, allow):
    service.on("/", Reply(b"soup"))
    async with proxied(allow) as (egress, _):
        assert await fetch(egress, f"http://unknown.test:{service.port}/") == "soup"


@pytest.mark.parametrize("scheme", ["http", "https"])
async def test_a_wrong_password_is_named_but_not_shown(service, scheme):
    async with proxied(user="cook:hush") as (egress, _):
        with pytest.raises(ComponentError, match=r"407.*STOCKPOT_HTTP_PROXY") as failure:
            await fetch(egress, f"{scheme}://shop.test:{service.port}/")

    assert "hush" not in failure.value.message + repr(egress.policy)


async def test_a_recipe_cannot_have_the_proxy_echo_its_password(service):
    async with proxied() as (egress, heard):
        with pytest.raises(ComponentError, match="the proxy itself"):
            await fetch(egress, f"http://shop.test:{service.port}/", "TRACE")

    assert heard == []


async def test_with_the_proxy_down_nothing_goes_out_directly(service):
    async with Egress(Policy.parse("127.0.0.1", f"127.0.0.1:{free_port()}")) as egress:
        with pytest.raises(httpx.ProxyError, match="the proxy cannot be reached"):
            await egress.client().get(service.url)

    assert service.requests == []


@pytest.mark.parametrize("url", ["socks5://a:hush@proxy.test", "http://a:hush/@proxy.test", "http://a:hush@:1"])
def test_a_bad_setting_is_refused_without_its_password(url):
    with pytest.raises(BadValue, match="STOCKPOT_HTTP_PROXY") as refusal:
        Policy.parse("", url)

    assert "hush" not in refusal.value.message
