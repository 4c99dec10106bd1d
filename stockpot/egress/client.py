"""The way out for HTTP requests.

The policy is checked where the socket is opened, on the very address that is then connected to, so neither a redirect
nor a DNS answer that changes between two look-ups gets past it. Behind a proxy, the proxy opens that socket, so the
host is looked up and judged before each request.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from ipaddress import ip_address
from typing import Any, Self

import aiohttp
import httpx
from aiohttp.abc import AbstractResolver, ResolveResult

from stockpot.egress.sender import Sender, Sends, refused_by_proxy
from stockpot.egress.targets import Target
from stockpot.egress.transport import Transport
from stockpot.egress.web import SECONDS_TO_CONNECT, USUAL_HEADERS
from stockpot.egress_policy import Policy

__all__ = ["Egress", "Policy"]

Resolver = Callable[[str, int], Awaitable[list[str]]]

_TIMEOUT = httpx.Timeout(None, connect=SECONDS_TO_CONNECT)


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


def _connector(names: _Names, socket_factory: aiohttp.SocketFactoryType | None = None) -> aiohttp.TCPConnector:
    return aiohttp.TCPConnector(
        ssl=httpx.create_ssl_context(),
        resolver=names,
        use_dns_cache=False,
        socket_factory=socket_factory,
        limit=0,
        keepalive_timeout=2,
    )


class _GuardedSender(Sender):
    def __init__(self, policy: Policy, resolver: Resolver) -> None:
        self._policy = policy
        super().__init__(_connector(_Names(resolver), _guarded_socket))

    async def send(self, method: str, target: Target, *more: Any) -> aiohttp.ClientResponse:
        dialling = _Dialling(self._policy, target.host)
        _dialling.set(dialling)
        try:
            return await super().send(method, target, *more)
        except httpx.ConnectError:
            if dialling.is_allowed and not any(dialling.is_allowed.values()):
                raise self._policy.refusal(dialling.host, next(iter(dialling.is_allowed))) from None
            raise


class _ProxiedSender(Sender):
    """Its only sockets are to the proxy, which may well be private."""

    def __init__(self, policy: Policy, resolver: Resolver) -> None:
        self._policy, self._names = policy, _Names(resolver)
        super().__init__(_connector(self._names), policy.proxy)

    async def send(self, method: str, target: Target, *more: Any) -> aiohttp.ClientResponse:
        if not self._policy.allows_any_address_of(target.host):
            self._policy.check_for_proxy(target.host, await self._addresses(target.host))
        is_read_by_proxy = target.scheme == "http"
        if is_read_by_proxy and method.upper() in ("TRACE", "CONNECT"):  # TRACE would echo the proxy's password
            raise httpx.LocalProtocolError(f"{method} would be a request to the proxy itself")
        response = await super().send(method, target, *more)
        if is_read_by_proxy and response.status == 407:
            response.release()
            raise refused_by_proxy(407)
        return response

    async def _addresses(self, host: str) -> list[str]:
        with suppress(ValueError):
            return [str(ip_address(host))]
        try:
            return [each["host"] for each in await self._names.resolve(host)]
        except httpx.ConnectError as error:
            hint = "To leave the look-up to the proxy, add the host to STOCKPOT_EGRESS_ALLOW."
            raise httpx.ConnectError(f"{error}, so it cannot be held to the egress policy. {hint}") from None


class Egress:
    def __init__(self, policy: Policy, resolver: Resolver = resolve) -> None:
        self.policy, self.resolver = policy, resolver
        self.sender: Sender = (_ProxiedSender if policy.proxy else _GuardedSender)(policy, resolver)

    def client(self, through: Sends | None = None, base_url: str = "") -> httpx.AsyncClient:
        """A new one for each use, so that no cookie passes from one run to another."""
        transport = Transport(through or self.sender)
        return httpx.AsyncClient(
            transport=transport, base_url=base_url, headers=USUAL_HEADERS, timeout=_TIMEOUT, trust_env=False
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.sender.session.close()
