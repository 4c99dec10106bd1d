"""Where a request goes."""

import re
from base64 import b64encode
from functools import lru_cache
from typing import NamedTuple

import httpx

from stockpot.errors import BadValue
from stockpot.values import preview

_SAFE = r"\w.~!$&()*+,;=:@%-"
# No part of its path starts with a dot, and nothing in it needs encoding.
_PLAIN = re.compile(rf"(https?://[\w.:-]+)((?:/(?!\.)[{_SAFE}]*)+(?:\?[/?{_SAFE}]+)?)", re.ASCII)
_LONGEST_PLAIN = 2_000


def parse_url(url: str, base: httpx.URL | None = None) -> httpx.URL:
    try:
        parsed = base.join(url.strip()) if base else httpx.URL(url.strip())
        is_usable = parsed.scheme in ("http", "https") and parsed.host and 0 < (parsed.port or 80) < 65_536
    except (httpx.InvalidURL, ValueError):
        is_usable = False
    if not is_usable or b"%" in parsed.raw_host:
        hint = " An inserted value is percent-encoded unless it is marked `| safe`." if "%" in url else ""
        raise BadValue(f"{preview(url)} is not an http:// or https:// URL.{hint}", code="invalid_url")
    return parsed


def same_origin(one: httpx.URL, other: httpx.URL) -> bool:
    return (one.scheme, one.host, one.port) == (other.scheme, other.host, other.port)


class Target(NamedTuple):
    """A URL as it goes on the wire."""

    scheme: str
    host: str
    netloc: str
    path: str
    """With the query."""
    authorization: bytes | None = None
    """From the user and the password in it."""

    @classmethod
    def of(cls, url: httpx.URL) -> "Target":
        basic = (
            b"Basic " + b64encode(f"{url.username}:{url.password}".encode()) if url.username or url.password else None
        )
        return cls(url.scheme, url.raw_host.decode(), url.netloc.decode(), url.raw_path.decode(), basic)

    @classmethod
    def parse(cls, url: str) -> "Target":
        """Most URLs need no work beyond their origin, which is the same for many."""
        if len(url) < _LONGEST_PLAIN and (plain := _PLAIN.fullmatch(url)) and (origin := _origin(plain[1])):
            return cls(origin.scheme, origin.host, origin.netloc, plain[2])
        return cls.of(parse_url(url))

    @property
    def origin(self) -> str:
        return f"{self.scheme}://{self.netloc}"

    def with_query(self, more: str) -> "Target":
        """`more` is encoded already."""
        path, _, query = self.path.partition("?")
        return self._replace(path=f"{path}?{'&'.join(filter(None, [query, more]))}")

    def __str__(self) -> str:
        return f"{self.scheme}://{self.netloc}{self.path}"


@lru_cache(maxsize=1_024)
def _origin(text: str) -> Target | None:
    try:
        return Target.of(parse_url(text))
    except BadValue:
        return None
