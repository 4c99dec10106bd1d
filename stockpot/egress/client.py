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
from typing import Any, Self

import aiohttp
import httpx
from aiohttp.abc import AbstractResolver, ResolveResult

from stockpot.egress.transport import Transport
from stockpot.egress.web import USUAL_HEADERS
from stockpot.egress_policy import Policy

__all__ = ["Egress", "Policy"]

Resolver = Callable[[str, int], Awaitable[list[str]]]

_NO_BASE = httpx.URL("")
_HTTPX_HEADERS = httpx.AsyncClient(transport=httpx.AsyncBaseTransport()).headers
_HEADERS = httpx.Headers(USUAL_HEADERS)
_TIMEOUT = httpx.Timeout(None, connect=15)


async def resolve(host: str, port: int) -> list[str]:
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(address[0]) for *_, address in found))


class _Names(AbstractResolver):
    def __init__(self, resolver: Resolver) -> None:
        self._resolver = resolver
        self._under_way: dict[tuple[str, int], asyncio.Future[list[str]]] = {}

    async def resolve(self, host: str, port: int = 0, family: int = socket.AF_UNSPEC) -> list[ResolveResult]:
        try:
            addresses = await asyncio.shield(self._look_up(host, port))
        except (OSError, UnicodeError, OverflowError) as error:
            raise httpx.ConnectError(f"the host `{host}` cannot be found ({error})") from None
        return [ResolveResult(hostname=host, host=each, port=port, family=0, proto=0, flags=0) for each in addresses]

    def _look_up(self, host: str, port: int) -> asyncio.Future[list[str]]:
        """A look-up takes one of a few threads, so connections that open together share it. No answer is kept."""

        def forget(look_up: asyncio.Future[list[str]]) -> None:
            del self._under_way[host, port]
            if not look_up.cancelled():
                look_up.exception()  # or asyncio logs it, if all who asked have given up

        if (host, port) not in self._under_way:
            self._under_way[host, port] = asyncio.ensure_future(self._resolver(host, port))
            self._under_way[host, port].add_done_callback(forget)
        return self._under_way[host, port]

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
    """Most are made for one request that brings its own headers, so theirs are merged only when asked for."""

    _merged: httpx.Headers | None

    def __init__(self, transport: Transport) -> None:
        self._jar = _Cookies()
        super().__init__(
            transport=transport,
            base_url=_NO_BASE,
            headers=_HEADERS,
            cookies=self._jar.jar,
            timeout=_TIMEOUT,
            trust_env=False,
        )

    @property
    def headers(self) -> httpx.Headers:
        if self._merged is None:
            self._merged = httpx.Headers(_HTTPX_HEADERS)
            self._merged.update(self._given)
        return self._merged

    @headers.setter
    def headers(self, headers: Any) -> None:
        self._given = httpx.Headers(headers)
        self._merged = None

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
