"""What a request costs a worker on the egress client, and on the other ways to send one."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import aiohttp
import httpx

from benchmarks.outside import service
from benchmarks.rig import report
from stockpot.egress.client import Egress, Policy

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

        async def ours(url: str) -> object:
            return (await egress.client().get(url)).json()

        async def httpx_alone(url: str) -> object:
            return (await httpx.AsyncClient(transport=transport, trust_env=False, timeout=60).get(url)).json()

        async def aiohttp_alone(url: str) -> object:
            async with session.get(url) as response:
                return await response.json()

        for at_once in (1, 100):
            for name, other in (("httpx's own transport", httpx_alone), ("aiohttp alone", aiohttp_alone)):
                pairs = [
                    (await cpu_microseconds(other, url, at_once), await cpu_microseconds(ours, url, at_once))
                    for _ in range(ROUNDS + 1)
                ]
                report(f"CPU in µs, {at_once} at a time: {name}, against the egress client", pairs[1:])


if __name__ == "__main__":
    with service() as url:
        asyncio.run(main(url))
