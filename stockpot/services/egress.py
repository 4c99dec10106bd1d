"""The way out for HTTP requests.

The policy is checked where the socket is opened, on the very address that is then connected to, so neither a redirect
nor a DNS answer that changes between two look-ups gets past it.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from typing import Any, Self

import httpcore
import httpx

from stockpot.egress_policy import Policy

__all__ = ["Egress", "Policy"]

Resolver = Callable[[str, int], Awaitable[list[str]]]


async def resolve(host: str, port: int) -> list[str]:
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(address[0]) for *_, address in found))


class _GuardedNetwork(httpcore.AsyncNetworkBackend):
    def __init__(self, policy: Policy, resolver: Resolver) -> None:
        self._policy = policy
        self._resolver = resolver
        self._network: Any = httpcore.AnyIOBackend()

    async def connect_tcp(self, host: str, port: int, *args: Any, **options: Any) -> httpcore.AsyncNetworkStream:
        try:
            addresses = await self._resolver(host, port)
        except (OSError, UnicodeError, OverflowError) as error:
            raise httpcore.ConnectError(f"the host `{host}` cannot be found ({error})") from None
        failure: Exception = self._policy.refusal(host, addresses[0])
        for address in [address for address in addresses if self._policy.allows(host, address)]:
            try:
                stream: httpcore.AsyncNetworkStream = await self._network.connect_tcp(address, port, *args, **options)
                return stream
            except (httpcore.ConnectError, httpcore.ConnectTimeout) as error:
                failure = error
        raise failure


class _Transport(httpx.AsyncHTTPTransport):
    def __init__(self, network: _GuardedNetwork) -> None:
        # httpx has no argument for the network backend, so its pool is built here.
        self._pool = httpcore.AsyncConnectionPool(
            httpx.create_ssl_context(),
            max_connections=None,
            max_keepalive_connections=20,
            keepalive_expiry=2,
            network_backend=network,
        )

    async def aclose(self) -> None:
        """The pool is shared, and outlives each client."""

    async def __aexit__(self, *_: Any) -> None:
        await self.aclose()

    async def close_pool(self) -> None:
        await self._pool.aclose()


class Egress:
    def __init__(self, policy: Policy, resolver: Resolver = resolve) -> None:
        self.policy = policy
        self._transport = _Transport(_GuardedNetwork(policy, resolver))

    def client(self) -> httpx.AsyncClient:
        """A new one for each use, so that no cookie passes from one run to another."""
        headers = {"User-Agent": "stockpot", "Accept-Encoding": "gzip"}
        timeout = httpx.Timeout(None, connect=15)
        return httpx.AsyncClient(transport=self._transport, headers=headers, timeout=timeout, trust_env=False)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._transport.close_pool()
