"""Holds all that the sender's process connects to to the egress policy, and sends its HTTP through the proxy."""

import re
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NoReturn
from urllib.parse import urlsplit

from requests import PreparedRequest, Response
from requests.adapters import HTTPAdapter

from stockpot.egress_policy import EgressDenied, Policy

_PLAIN_HOST = re.compile(r"[\w.:-]+", re.ASCII)

_refusals: ContextVar[list[EgressDenied]] = ContextVar("refusals")
_is_for_proxy = ContextVar("is_for_proxy", default=False)


def guard(policy: Policy) -> None:
    _guard_sockets(policy)
    if policy.proxy:
        _use_proxy(policy, policy.proxy)


@contextmanager
def noting_refusals() -> Iterator[list[EgressDenied]]:
    """Those that this thread meets, as Apprise swallows the exceptions."""
    token = _refusals.set([])
    try:
        yield _refusals.get()
    finally:
        _refusals.reset(token)


def _refuse(refusal: EgressDenied) -> NoReturn:
    _refusals.get([]).append(refusal)
    raise PermissionError(refusal.message)


def _guard_sockets(policy: Policy) -> None:
    listed: dict[str, str] = {}
    for host in policy.hosts:
        with suppress(OSError):
            listed |= dict.fromkeys(_addresses_of(host), host)

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("socket.connect", "socket.sendto", "socket.sendmsg") and arguments[1] is not None:
            address = str(arguments[1][0] if isinstance(arguments[1], tuple) else arguments[1])
            with suppress(ValueError):  # a name or a path, which cannot be judged
                if _is_for_proxy.get() or policy.allows(listed.get(address, address), address):
                    return
            _refuse(policy.refusal(address, address))

    sys.addaudithook(audit)


def _use_proxy(policy: Policy, proxy: str) -> None:
    """Each request of Apprise's passes an adapter, also after a redirect. Mail and the like still go directly."""
    plain_send = HTTPAdapter.send

    def send(adapter: HTTPAdapter, request: PreparedRequest, **options: Any) -> Response:
        try:
            _check(policy, request)
        except EgressDenied as refusal:
            _refuse(refusal)
        options["proxies"] = {"all": proxy}
        token = _is_for_proxy.set(True)  # which may well be private
        try:
            return plain_send(adapter, request, **options)
        finally:
            _is_for_proxy.reset(token)

    HTTPAdapter.send = send  # type: ignore[assignment]


def _check(policy: Policy, request: PreparedRequest) -> None:
    host = urlsplit(request.url or "").hostname or ""
    if not _PLAIN_HOST.fullmatch(host):
        raise EgressDenied("A proxy could read the recipient's host as another.")
    if not policy.allows_any_address_of(host):
        policy.check_for_proxy(host, _addresses_of(host))


def _addresses_of(host: str) -> list[str]:
    return list(dict.fromkeys(str(found[4][0]) for found in socket.getaddrinfo(host, None)))
