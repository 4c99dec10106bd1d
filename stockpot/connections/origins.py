"""Where a connection's credential may go."""

import re
from collections.abc import Iterable

from stockpot.egress.targets import Target
from stockpot.errors import BadValue
from stockpot.values import preview

_ABSOLUTE = re.compile(r"\s*[a-z][a-z0-9+.-]*://", re.IGNORECASE)
_ANY = "*."


def is_absolute(url: str) -> bool:
    return _ABSOLUTE.match(url) is not None


def appended(base_url: str, url: str) -> str:
    """Not resolved as a browser would: `/pets` keeps the base's path, and no relative URL can change its origin."""
    if is_absolute(url):
        return url
    url = url.strip()
    return base_url + url if url[:1] in ("", "?", "#") else f"{base_url.rstrip('/')}/{url.removeprefix('/')}"


class Origins:
    def __init__(self, base_url: str, hosts: Iterable[str] = ()) -> None:
        """Each of `hosts` is an origin, or a host with the base's scheme. `*.` stands for any subdomains."""
        base = Target.parse(base_url)
        self._allowed = [(False, base), *(each for host in hosts for each in _read(host, base.scheme))]

    def __contains__(self, target: Target) -> bool:
        return any(
            target.scheme == each.scheme
            and (_address(target).endswith(f".{_address(each)}") if is_wild else _address(target) == _address(each))
            for is_wild, each in self._allowed
        )


def _address(target: Target) -> str:
    return target.netloc.removesuffix(":443" if target.scheme == "https" else ":80")


def _read(host: str, usual_scheme: str) -> list[tuple[bool, Target]]:
    scheme, _, rest = host.strip().rpartition("://")
    name, is_wild = rest.removeprefix(_ANY).removesuffix("/"), rest.startswith(_ANY)
    flaw = BadValue(f"{preview(host)} is not a host. Write it like `files.example.com`, or `*.example.com`.")
    if re.search(r"[*/?#@\s]", name) or (is_wild and "." not in name):
        raise flaw
    try:
        return [
            (is_wild, Target.parse(f"{each}://{name}")) for each in ([scheme] if scheme else {usual_scheme, "https"})
        ]
    except BadValue:
        raise flaw from None
