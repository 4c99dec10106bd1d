"""Takes secrets out of whatever leaves an activity, also where a server has encoded them."""

import base64
import html
import json
import logging
import re
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator
from contextvars import ContextVar
from urllib.parse import quote, quote_plus

from stockpot.values import Json, is_number

MASK = "***"
_SHORTEST_FRAGMENT = 6
_SHORTEST_LINE = 16  # of a secret that has several, such as a private key, which may be printed a line at a time


class Scrubber:
    def __init__(self, secrets: Iterable[str] = ()) -> None:
        forms = sorted({form for secret in secrets for form in _forms(secret) if form}, key=len, reverse=True)
        self._forms = forms
        self._longest = len(forms[0].encode()) if forms else 0
        pattern = "|".join(map(re.escape, forms))
        self._text = re.compile(pattern)
        self._bytes = re.compile(pattern.encode())

    def text(self, text: str) -> str:
        if not self._longest:
            return text
        *clipped, last = self._text.sub(MASK, text).split("…")
        return "…".join([*map(self._without_cut_secret, clipped), last])

    def _without_cut_secret(self, text: str) -> str:
        """A message may have been shortened in the middle of a secret."""
        for form in self._forms:
            start = text.rfind(form[:_SHORTEST_FRAGMENT], -len(form))
            if start >= 0 and form.startswith(text[start:]):
                return text[:start] + MASK
        return text

    def content(self, content: bytes) -> bytes:
        """A binary file keeps its length, on which its structure may depend."""
        if not self._longest:
            return content
        is_binary = b"\0" in content
        return self._bytes.sub(lambda found: b"*" * len(found[0]) if is_binary else MASK.encode(), content)

    def split_unfinished(self, text: str) -> tuple[str, str]:
        """Of a text that may go on: the part that can go out, scrubbed, and an end that may be a secret's start."""
        text = self._text.sub(MASK, text) if self._longest else text
        starts = range(max(len(text) - self._longest, 0), len(text))
        cut = next((at for at in starts if any(form.startswith(text[at:]) for form in self._forms)), len(text))
        return text[:cut], text[cut:]

    def value(self, value: Json) -> Json:
        if not self._longest:
            return value
        if isinstance(value, dict):
            return {self.text(key): self.value(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.value(item) for item in value]
        if is_number(value):
            return MASK if self._text.fullmatch(str(value)) else value
        return self.text(value) if isinstance(value, str) else value

    async def stream(self, chunks: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
        held = b""
        async for chunk in chunks:
            if not self._longest:
                yield chunk
                continue
            # A secret may straddle two chunks, so the end of each waits for the next.
            content = held + chunk
            cut = max(len(content) - self._longest, 0)
            cut = next(
                (found.start() for found in self._bytes.finditer(content) if found.end() > cut > found.start()), cut
            )
            held = content[cut:]
            yield self._bytes.sub(MASK.encode(), content[:cut])
        if held:
            yield self._bytes.sub(MASK.encode(), held)


current_scrubber: ContextVar[Scrubber | None] = ContextVar("scrubber", default=None)


class ScrubbingFormatter(logging.Formatter):
    """Covers what a component, or a library under it, writes through `logging`."""

    def format(self, record: logging.LogRecord) -> str:
        line, scrubber = super().format(record), current_scrubber.get()
        return scrubber.text(line) if scrubber else line


def _forms(secret: str) -> Iterator[str]:
    lines = (line.strip() for line in secret.splitlines() if len(line.strip()) >= _SHORTEST_LINE)
    for text in {secret, secret.strip(), *lines, *_base64_forms(secret.encode())}:
        escaped = json.dumps(text)[1:-1]
        yield from (text, escaped, escaped.replace("/", "\\/"), repr(text)[1:-1], repr(text.encode())[2:-1])
        yield html.escape(text)
        for encoded in (quote(text, safe=""), quote(text), quote_plus(text), quote(text, safe="!$&'()*+,;=:@/?%[]")):
            yield from (encoded, re.sub("%..", lambda match: match[0].lower(), encoded), quote(encoded, safe=""))


def _base64_forms(secret: bytes) -> Iterator[str]:
    """Inside a longer text, as in basic authentication, a secret is encoded in one of three ways."""
    for encode in (base64.b64encode, base64.urlsafe_b64encode):
        yield encode(secret).decode()
        for offset in range(3):
            inner = secret[offset:]
            fragment = encode(inner[: len(inner) // 3 * 3]).decode()
            if len(fragment) >= _SHORTEST_FRAGMENT:
                yield fragment
