"""What a request costs a worker on the egress client, on the other ways to send one, and as a whole `http` call."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from types import SimpleNamespace

import aiohttp
import httpx

from activities.attempt import outcome_of
from activities.builtin.web.http import http
from activities.component_activity import as_work
from benchmarks.outside import service
from benchmarks.rig import report
from stockpot.components import component_of
from stockpot.egress.client import Egress, Policy
from stockpot.engine.step import Call

REQUESTS, ROUNDS = 2_000, 7

Get = Callable[[str], Awaitable[object]]


async def cpu_microseconds(get: Get, url: str, at_once: int) -> float:
    """Of this process, for one request."""
    numbers = iter(range(REQUESTS))

    async def ask() -> None:
        for number in numbers:
            assert await get(f"{url}/{number}") == number

    began = time.process_time()
    await asyncio.gather(*(ask() for _ in range(at_once)))
    return (time.process_time() - began) / REQUESTS * 1e6


async def main(url: str) -> None:
    unlimited = httpx.Limits(max_connections=None, max_keepalive_connections=None)
    async with (
        Egress(Policy.parse("127.0.0.1")) as egress,
        httpx.AsyncHTTPTransport(limits=unlimited) as transport,
        aiohttp.ClientSession() as session,
    ):
        services, work = SimpleNamespace(egress=egress, vault=None), as_work(component_of(http), None)

        async def ours(url: str) -> object:
            return (await egress.client().get(url)).json()

        async def httpx_alone(url: str) -> object:
            return (await httpx.AsyncClient(transport=transport, trust_env=False, timeout=60).get(url)).json()

        async def aiohttp_alone(url: str) -> object:
            async with session.get(url) as response:
                return await response.json()

        async def whole_call(url: str) -> object:
            call = Call("get", "http", {"url": url}, None, 1, "id", "key", "run", "default", "", timeout=60)
            return (await outcome_of(call, services, work)).output

        others = {"httpx's own transport": httpx_alone, "aiohttp alone": aiohttp_alone, "an `http` call": whole_call}
        for at_once in (1, 100):
            for name, other in others.items():
                pairs = [
                    (await cpu_microseconds(other, url, at_once), await cpu_microseconds(ours, url, at_once))
                    for _ in range(ROUNDS + 1)
                ]
                report(f"CPU in µs, {at_once} at a time: {name}, against the egress client", pairs[1:])


if __name__ == "__main__":
    with service() as url:
        asyncio.run(main(url))
