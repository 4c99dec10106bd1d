"""Addresses that are not ours are only judged here, never connected to."""

import asyncio
import socket

import httpx
import pytest

from stockpot.egress.client import Egress
from stockpot.egress_policy import EgressDenied, Policy
from stockpot.errors import BadValue
from tests.support.service import Reply


@pytest.mark.parametrize(
    "address",
    [
        "127.0.0.1",
        "0.0.0.0",
        "10.1.2.3",
        "172.16.0.1",
        "192.168.1.1",
        "169.254.1.1",
        "100.64.0.1",
        "224.0.0.1",
        "::1",
        "::",
        "fe80::1%eth0",
        "fd00::1",
        "::ffff:10.0.0.1",
        "64:ff9b::a00:1",
        "2002:a00:1::",
    ],
)
def test_private_addresses_are_not_allowed(address):
    assert not Policy().allows("host", address)


def test_public_and_listed_addresses_are():
    policy = Policy.parse("10.0.0.0/8, Billing.internal")

    assert policy.allows("host", "93.184.215.14")
    assert policy.allows("host", "::ffff:10.2.3.4")
    assert policy.allows("billing.internal", "192.168.0.9")
    assert not policy.allows("other.internal", "192.168.0.9")


def test_a_bad_entry_is_named():
    with pytest.raises(BadValue, match="`http://x`"):
        Policy.parse("http://x")


def resolving_to(*answers):
    remaining = list(answers)

    async def resolve(host, port):
        return [remaining.pop(0)]

    return resolve


async def test_a_name_is_judged_by_its_address(service):
    async with Egress(Policy(), resolving_to("127.0.0.1")) as egress:
        with pytest.raises(EgressDenied, match=r"public\.test is at 127\.0\.0\.1"):
            await egress.client().get(f"http://public.test:{service.port}/")

    assert service.requests == []


@pytest.mark.parametrize("host", ["127.0.0.1", "[::ffff:127.0.0.1]", "localhost", "0x7f000001", "127.1", "2130706433"])
async def test_no_way_of_writing_an_address_gets_past(service, host):
    async with Egress(Policy()) as egress:
        with pytest.raises((EgressDenied, httpx.InvalidURL)):
            await egress.client().get(f"http://{host}:{service.port}/")

    assert service.requests == []


async def test_of_several_addresses_only_the_allowed_one_is_tried(service):
    async def both(host, port):
        return ["127.0.0.1", "127.0.0.2"]

    with socket.socket() as closed:
        closed.bind(("127.0.0.2", service.port))
        async with Egress(Policy.parse("127.0.0.2"), both) as egress:
            with pytest.raises(httpx.ConnectError):
                await egress.client().get(f"http://both.test:{service.port}/")

    assert service.requests == []


async def test_the_address_that_was_judged_is_the_one_connected_to(service):
    service.on("/", "hello")
    async with Egress(Policy.parse("127.0.0.1"), resolving_to("127.0.0.1")) as egress:
        response = await egress.client().get(f"http://resolved-once.test:{service.port}/")

    assert response.json() == "hello"
    assert service.requests[0].headers["host"] == f"resolved-once.test:{service.port}"


async def test_connections_that_open_together_share_a_look_up_and_later_ones_do_not(service):
    service.on("/", Reply(headers={"connection": "close"}))
    url = f"http://shared.test:{service.port}/"
    async with Egress(Policy.parse("127.0.0.1"), resolving_to("127.0.0.1", "127.0.0.2")) as egress:
        await asyncio.gather(*(egress.client().get(url) for _ in range(3)))
        with pytest.raises(EgressDenied):
            await egress.client().get(url)

    assert len(service.requests) == 3


async def test_a_look_up_outlives_the_request_that_began_it(service):
    service.on("/", "hello")
    url, asked, answered = f"http://slow.test:{service.port}/", asyncio.Event(), asyncio.Event()

    async def slowly(host, port):
        asked.set()
        await answered.wait()
        return ["127.0.0.1"]

    async with Egress(Policy.parse("127.0.0.1"), slowly) as egress:
        first, second = (asyncio.create_task(egress.client().get(url)) for _ in range(2))
        await asked.wait()
        first.cancel()
        await asyncio.wait([first])
        answered.set()

        assert (await second).json() == "hello"


async def test_headers_stay_with_the_client_that_was_given_them(service):
    url = service.on("/", {})
    async with Egress(Policy.parse("127.0.0.1")) as egress:
        changed, replaced = egress.client(), egress.client()
        changed.headers["X-Key"] = "1"
        replaced.headers = {"X-Key": "2"}
        for client in (changed, replaced, egress.client()):
            await client.get(url)

    assert [request.headers.get("x-key") for request in service.requests] == ["1", "2", None]


async def test_a_redirect_is_judged_too(service):
    service.on("/", Reply(status=302, headers={"location": f"http://inner.test:{service.port}/inner"}))
    async with Egress(Policy.parse("outer.test"), resolving_to("127.0.0.1", "127.0.0.1")) as egress:
        with pytest.raises(EgressDenied):
            await egress.client().get(f"http://outer.test:{service.port}/", follow_redirects=True)

    assert service.to("/inner") == []


async def test_cookies_stay_with_the_client_that_got_them(service):
    url = service.on("/", Reply(headers={"set-cookie": "session=1"}))
    async with Egress(Policy.parse("127.0.0.1")) as egress:
        first, second = egress.client(), egress.client()
        for client in (first, second, first):
            await client.get(url)

    assert [request.headers.get("cookie") for request in service.requests] == [None, None, "session=1"]


async def test_a_component_can_set_its_clients_cookies(service):
    url = service.on("/", {})
    async with Egress(Policy.parse("127.0.0.1")) as egress:
        client = egress.client()
        client.cookies = {"session": "1"}
        client.cookies.set("theme", "dark")
        await client.get(url)

    assert service.requests[0].headers["cookie"] == "session=1; theme=dark"
