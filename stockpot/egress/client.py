"""The way out for HTTP requests.

The policy is checked where the socket is opened, on the very address that is then connected to, so neither a redirect
nor a DNS answer that changes between two look-ups gets past it.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from http.cookiejar import CookieJar
from typing import Self

import aiohttp
import httpx
from aiohttp.abc import AbstractResolver, ResolveResult

from stockpot.egress.transport import Transport
from stockpot.egress_policy import Policy

__all__ = ["Egress", "Policy"]

Resolver = Callable[[str, int], Awaitable[list[str]]]

_NO_BASE = httpx.URL("")
_HEADERS = httpx.Headers({"User-Agent": "stockpot", "Accept-Encoding": "gzip"})
_TIMEOUT = httpx.Timeout(None, connect=15)


async def resolve(host: str, port: int) -> list[str]:
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(address[0]) for *_, address in found))


class _Names(AbstractResolver):
    def __init__(self, resolver: Resolver) -> None:
        self._resolver = resolver

    async def resolve(self, host: str, port: int = 0, family: int = socket.AF_UNSPEC) -> list[ResolveResult]:
        try:
            addresses = await self._resolver(host, port)
        except (OSError, UnicodeError, OverflowError) as error:
            raise httpx.ConnectError(f"the host `{host}` cannot be found ({error})") from None
        return [ResolveResult(hostname=host, host=each, port=port, family=0, proto=0, flags=0) for each in addresses]

    async def close(self) -> None:
        pass


@dataclass
class _Dialling:
    """One request's tries at a connection."""

    policy: Policy
    host: str
    is_allowed: dict[str, bool] = field(default_factory=dict)


_dialling: ContextVar[_Dialling] = ContextVar("dialling")


def _guarded_socket(target: aiohttp.AddrInfoType) -> socket.socket:
    family, kind, protocol, _, (address, *_) = target
    dialling = _dialling.get()
    dialling.is_allowed[address] = dialling.policy.allows(dialling.host, address)
    if not dialling.is_allowed[address]:
        raise PermissionError(f"{address} is not allowed")
    return socket.socket(family, kind, protocol)


class _GuardedTransport(Transport):
    def __init__(self, policy: Policy, resolver: Resolver) -> None:
        self._policy = policy
        super().__init__(
            aiohttp.TCPConnector(
                ssl=httpx.create_ssl_context(),
                resolver=_Names(resolver),
                use_dns_cache=False,
                socket_factory=_guarded_socket,
                limit=0,
                keepalive_timeout=2,
            )
        )

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        dialling = _Dialling(self._policy, request.url.raw_host.decode())
        _dialling.set(dialling)
        try:
            return await super().handle_async_request(request)
        except httpx.ConnectError:
            if dialling.is_allowed and not any(dialling.is_allowed.values()):
                raise self._policy.refusal(dialling.host, next(iter(dialling.is_allowed))) from None
            raise


class _Cookies(httpx.Cookies):
    def extract_cookies(self, response: httpx.Response) -> None:
        """Finding none the usual way takes a tenth of a request's time."""
        if "set-cookie" in response.headers:
            super().extract_cookies(response)


class _Client(httpx.AsyncClient):
    def __init__(self, transport: Transport) -> None:
        super().__init__(transport=transport, base_url=_NO_BASE, headers=_HEADERS, timeout=_TIMEOUT, trust_env=False)
        self._jar = _Cookies()

    @property
    def cookies(self) -> httpx.Cookies:
        return self._jar

    @cookies.setter
    def cookies(self, cookies: httpx.Cookies | CookieJar | dict[str, str] | list[tuple[str, str]]) -> None:
        self._jar = _Cookies(cookies)


class Egress:
    def __init__(self, policy: Policy, resolver: Resolver = resolve) -> None:
        self.policy = policy
        self._transport = _GuardedTransport(policy, resolver)

    def client(self) -> httpx.AsyncClient:
        """A new one for each use, so that no cookie passes from one run to another."""
        return _Client(self._transport)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._transport.session.close()
