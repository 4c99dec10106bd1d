"""Which addresses outgoing requests may reach: public ones, and what the operator lists."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from urllib.parse import urlsplit

from stockpot.errors import BadValue, ComponentError

LOOPBACK = "127.0.0.0/8,::1"

_HOST_NAME = re.compile(r"(?=.*[a-z])[a-z0-9_]([a-z0-9_.-]*[a-z0-9])?")
_NUMERIC = re.compile(r"^(?:(?:\d+|0x[0-9a-f]*)(?:\.|$))+$", re.IGNORECASE)
_EVERYWHERE = {IPv4Network("0.0.0.0/0"), IPv6Network("::/0")}
_CARRYING_IPV4 = (IPv6Network("64:ff9b::/96"), IPv6Network("::/96"), IPv6Network("::ffff:0:0/96"))


class EgressDenied(ComponentError):
    code = "egress_denied"


@dataclass(frozen=True)
class Policy:
    networks: tuple[IPv4Network | IPv6Network, ...] = ()
    hosts: tuple[str, ...] = ()
    proxy: str | None = field(default=None, repr=False)
    """The URL of the forward proxy that HTTP requests go through. It may hold a password."""

    @classmethod
    def parse(cls, allow: str, proxy: str | None = None) -> "Policy":
        networks, hosts = [], []
        for entry in allow.lower().replace(",", " ").split():
            try:
                networks.append(ip_network(entry, strict=False))
            except ValueError:
                if not _HOST_NAME.fullmatch(entry):
                    raise BadValue(
                        f"STOCKPOT_EGRESS_ALLOW has `{entry}`. List addresses, networks or host names, without "
                        "a scheme or a port, as in `10.0.0.0/8,billing.internal`."
                    ) from None
                hosts.append(entry)
        return cls(tuple(networks), tuple(hosts), _proxy_url(proxy) if proxy else None)

    def as_setting(self) -> str:
        return ",".join(map(str, (*self.networks, *self.hosts)))

    def allows(self, host: str, address: str) -> bool:
        ip = _unwrapped(ip_address(address.partition("%")[0]))
        is_public = ip.is_global and not (ip.is_multicast or getattr(ip, "is_site_local", False))
        return is_public or host.lower().rstrip(".") in self.hosts or any(ip in network for network in self.networks)

    def allows_any_address_of(self, host: str) -> bool:
        return host.lower().rstrip(".") in self.hosts or _EVERYWHERE.issubset(self.networks)

    def check_for_proxy(self, host: str, addresses: list[str]) -> None:
        """A proxy picks the address, so all of a host's must be allowed."""
        if _NUMERIC.search(host) and addresses != [host]:
            raise EgressDenied(f"A proxy could read `{host}` as another address. Write it as four decimal numbers.")
        for address in addresses:
            if not self.allows(host, address):
                raise self.refusal(host, address)

    def refusal(self, host: str, address: str) -> EgressDenied:
        where = host if host == address else f"{host} is at {address}, which"
        return EgressDenied(f"{where} is a private or local address. To reach it, add it to STOCKPOT_EGRESS_ALLOW.")


def _proxy_url(text: str) -> str:
    url = text.strip() if "://" in text else f"http://{text.strip()}"
    with suppress(ValueError):
        parts = urlsplit(url)
        is_bare = parts.path in ("", "/") and not (parts.query or parts.fragment)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and is_bare:
            return url
    raise BadValue(  # without the value, which may hold a password
        "STOCKPOT_HTTP_PROXY should be like `http://proxy.internal:3128`, "
        "or `http://user:password@proxy.internal:3128` with the password percent-encoded."
    )


def _unwrapped(ip: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    """An IPv6 address that only carries an IPv4 one is judged as that."""
    if isinstance(ip, IPv4Address) or ip.is_loopback:
        return ip
    if any(ip in network for network in _CARRYING_IPV4):
        return IPv4Address(int(ip) & 0xFFFFFFFF)
    return ip.sixtofour or ip
