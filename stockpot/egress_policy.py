"""Which addresses outgoing requests may reach: public ones, and what the operator lists."""

import re
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from stockpot.errors import BadValue, ComponentError

LOOPBACK = "127.0.0.0/8,::1"

_HOST_NAME = re.compile(r"(?=.*[a-z])[a-z0-9_]([a-z0-9_.-]*[a-z0-9])?")
_CARRYING_IPV4 = (IPv6Network("64:ff9b::/96"), IPv6Network("::/96"), IPv6Network("::ffff:0:0/96"))


class EgressDenied(ComponentError):
    code = "egress_denied"


@dataclass(frozen=True)
class Policy:
    networks: tuple[IPv4Network | IPv6Network, ...] = ()
    hosts: tuple[str, ...] = ()

    @classmethod
    def parse(cls, allow: str) -> "Policy":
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
        return cls(tuple(networks), tuple(hosts))

    def as_setting(self) -> str:
        return ",".join(map(str, (*self.networks, *self.hosts)))

    def allows(self, host: str, address: str) -> bool:
        ip = _unwrapped(ip_address(address.partition("%")[0]))
        is_public = ip.is_global and not (ip.is_multicast or getattr(ip, "is_site_local", False))
        return is_public or host.lower().rstrip(".") in self.hosts or any(ip in network for network in self.networks)

    def refusal(self, host: str, address: str) -> EgressDenied:
        where = host if host == address else f"{host} is at {address}, which"
        return EgressDenied(f"{where} is a private or local address. To reach it, add it to STOCKPOT_EGRESS_ALLOW.")


def _unwrapped(ip: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    """An IPv6 address that only carries an IPv4 one is judged as that."""
    if isinstance(ip, IPv4Address) or ip.is_loopback:
        return ip
    if any(ip in network for network in _CARRYING_IPV4):
        return IPv4Address(int(ip) & 0xFFFFFFFF)
    return ip.sixtofour or ip
