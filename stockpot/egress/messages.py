"""A request as it goes on the wire, and the head of its reply."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import cached_property

import aiohttp
import httpx

from stockpot.egress.sender import Body
from stockpot.egress.targets import Target
from stockpot.values import clip

Headers = list[tuple[bytes, bytes]]

_HARMLESS = {b"accept", b"accept-encoding", b"content-length", b"content-type", b"user-agent"}


@dataclass(slots=True)
class Request:
    method: str
    target: Target
    headers: Headers
    content: Body = None

    def __str__(self) -> str:
        """Without the parts of its URL that tend to hold credentials."""
        return clip(f"{self.method} {str(self.target).partition('?')[0]}", 300)

    def to(self, target: Target) -> "Request":
        """The same for a URL that a server named. Any header of the user's may be a credential for the first origin."""
        if target.origin == self.target.origin:
            target = target._replace(authorization=target.authorization or self.target.authorization)
            return Request(self.method, target, self.headers, self.content)
        harmless = (each for each in self.headers if each[0].lower() in _HARMLESS)
        return Request(self.method, target, [(b"Host", target.netloc.encode()), *harmless], self.content)

    @property
    def can_be_repeated(self) -> bool:
        return not isinstance(self.content, AsyncIterator | httpx.AsyncByteStream)

    def at(self, path: str) -> "Request":
        """`path` is with the query."""
        return Request(self.method, self.target._replace(path=path), self.headers, self.content)

    def as_get(self) -> "Request":
        return Request(
            "GET", self.target, [each for each in self.headers if not each[0].lower().startswith(b"content-")]
        )

    def header(self, name: bytes) -> bytes | None:
        return next((value for each, value in self.headers if each.lower() == name.lower()), None)

    def with_header(self, name: bytes, value: bytes) -> "Request":
        others = (each for each in self.headers if each[0].lower() != name.lower())
        return Request(self.method, self.target, [*others, (name, value)], self.content)


class Reply:
    def __init__(self, request: Request, response: aiohttp.ClientResponse) -> None:
        self.request, self.status, self.response = request, response.status, response
        self.is_success = 200 <= self.status < 300

    @cached_property
    def headers(self) -> httpx.Headers:
        return httpx.Headers(self.response.raw_headers)

    def label(self, name: str) -> str:
        """A header that only says what the body is, in lower case."""
        text = ", ".join(self.response.headers.getall(name, ()))
        return (text if text.isascii() else self.headers[name]).lower()

    def raw(self, name: bytes) -> bytes | None:
        """The first header of this name, which is in lower case."""
        return next((value for each, value in self.response.raw_headers if each.lower() == name), None)
