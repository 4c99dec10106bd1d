"""Takes secrets out of whatever leaves an activity, also where a server has encoded them."""

import base64
import json
import logging
import re
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from functools import cached_property
from typing import NamedTuple
from urllib.parse import quote, quote_plus

from stockpot.secrets.escapes import ESCAPES, in_json
from stockpot.secrets.sealing import MASK, masked_bytes, masked_text, with_leaves
from stockpot.values import Json, is_number

_SHORTEST_FRAGMENT = 6
_SHORTEST_RESPELLED = 8  # a shorter secret is too often an innocent word in another case
_SHORTEST_LINE = 16  # of a secret that has several, such as a private key, which may be printed a line at a time
_BASE64_LINE = 76
_NOTHING = re.compile("(?!)")
_FILE_ENCODINGS = ("cp1252", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")


class Form(NamedTuple):
    """What a text is that gives a secret away."""

    secret: str
    escape: str | None = None
    """Set if reading the JSON or XML around the text would turn it into `plain`."""
    plain: str = ""


class Scrubber:
    def __init__(self, secrets: Iterable[str] = ()) -> None:
        self.forms: dict[str, Form] = {}
        self._forms: list[str] = []
        self.pattern = _NOTHING
        self.add(secrets)

    def add(self, secrets: Iterable[str]) -> None:
        """In place, since a component's threads and tasks have this very one for their logs."""
        forms = dict(self.forms)
        for secret in secrets:
            for text, form in _forms(secret):
                forms.setdefault(text, form)
        forms.pop("", None)
        if len(forms) > len(self.forms):
            self.forms, self._forms = forms, sorted(forms, key=len, reverse=True)
            self.pattern = re.compile("|".join(map(re.escape, self._forms)))
            for cached in ("_masks", "_bytes"):
                vars(self).pop(cached, None)

    @cached_property
    def _masks(self) -> dict[bytes, bytes]:
        """Each form as a file may have it, with a star in the same encoding."""
        masks = {form.encode(): b"*" for form in self._forms}
        for secret in {form.secret for form in self.forms.values()}:
            for text in _parts(secret):
                for encoding in _FILE_ENCODINGS:
                    for spelling in (text, in_json(text)):
                        with suppress(UnicodeEncodeError):
                            masks.setdefault(spelling.encode(encoding), "*".encode(encoding))
        return masks

    @cached_property
    def _bytes(self) -> re.Pattern[bytes]:
        return re.compile(b"|".join(map(re.escape, sorted(self._masks, key=len, reverse=True))))

    def text(self, text: str) -> str:
        text = masked_text(text)
        if not self._forms:
            return text
        return self.without_cut_secrets(self.pattern.sub(MASK, text))

    def without_cut_secrets(self, text: str) -> str:
        *clipped, last = text.split("…")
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
        if not self._forms:
            return content
        return self._bytes.sub(self._stars_as_long if b"\0" in content else self._three_stars, content)

    def _three_stars(self, found: re.Match[bytes]) -> bytes:
        return self._masks[found[0]] * len(MASK)

    def _stars_as_long(self, found: re.Match[bytes]) -> bytes:
        star = self._masks[found[0]]
        return star * (len(found[0]) // len(star))

    def split_unfinished(self, text: str) -> tuple[str, str]:
        """Of a text that may go on: the part that can go out, scrubbed, and an end that may be a secret's start."""
        if not self._forms:
            return text, ""
        text = self.pattern.sub(MASK, text)
        starts = range(max(len(text) - len(self._forms[0]), 0), len(text))
        cut = next((at for at in starts if any(form.startswith(text[at:]) for form in self._forms)), len(text))
        return text[:cut], text[cut:]

    def value(self, value: Json) -> Json:
        if not self._forms:
            return value
        return with_leaves(value, self.text, lambda leaf: MASK if is_number(leaf) and str(leaf) in self.forms else leaf)

    def file(self, content: bytes | str | AsyncIterable[bytes]) -> AsyncIterator[bytes]:
        """What is to be stored of a file that a component saves."""

        async def whole(text: bytes | str) -> AsyncIterator[bytes]:
            yield masked_text(text).encode() if isinstance(text, str) else masked_bytes(text)

        return self.stream(whole(content) if isinstance(content, bytes | str) else content)

    async def stream(self, chunks: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
        held, longest = b"", max(map(len, self._masks), default=0)
        async for chunk in chunks:
            if not longest:
                yield chunk
                continue
            # A secret may straddle two chunks, so the end of each waits for the next.
            content = held + chunk
            cut = max(len(content) - longest, 0)
            cut = next(
                (found.start() for found in self._bytes.finditer(content) if found.end() > cut > found.start()), cut
            )
            held = content[cut:]
            yield self._bytes.sub(self._three_stars, content[:cut])
        if held:
            yield self._bytes.sub(self._three_stars, held)


current_scrubber: ContextVar[Scrubber | None] = ContextVar("scrubber", default=None)


class ScrubbingFormatter(logging.Formatter):
    """Covers what a component, or a library under it, writes through `logging`."""

    def format(self, record: logging.LogRecord) -> str:
        line, scrubber = super().format(record), current_scrubber.get()
        return scrubber.text(line) if scrubber else line


def _parts(secret: str) -> list[str]:
    lines = (line.strip() for line in secret.splitlines() if len(line.strip()) >= _SHORTEST_LINE)
    return [part for part in dict.fromkeys([secret, secret.strip(), *lines]) if part]


def _forms(secret: str) -> Iterator[tuple[str, Form]]:
    """In a fixed order, since the first account of a text is the one that its reference gives."""
    itself = Form(secret)
    for text in dict.fromkeys([*_parts(secret), *_base64_forms(secret.encode())]):
        yield text, itself
        for escaped in (in_json(text), json.dumps(text)[1:-1]):
            # The second is PHP's way, and the third Go's.
            go = escaped.replace("&", "\\u0026").replace("<", "\\u003c").replace(">", "\\u003e")
            yield from ((each, Form(secret, "json", text)) for each in (escaped, escaped.replace("/", "\\/"), go))
        yield from ((ESCAPES[name](text), Form(secret, name, text)) for name in ("xml", "html", "jinja"))
        yield from ((each, itself) for each in _other_escapes(text))
    if len(secret) >= _SHORTEST_RESPELLED:
        digits = secret.encode().hex()
        yield from ((each, itself) for each in (secret.upper(), secret.lower(), secret[::-1], digits, digits.upper()))
    yield quote(secret, safe="!'()*"), itself  # as JavaScript does it
    encoded = base64.b64encode(secret.encode()).decode()[: len(secret.encode()) // 3 * 4]
    lines = (encoded[at : at + _BASE64_LINE] for at in range(0, len(encoded), _BASE64_LINE))
    yield from ((line, itself) for line in lines if len(line) >= _SHORTEST_FRAGMENT)


def _other_escapes(text: str) -> Iterator[str]:
    yield from (repr(text)[1:-1], repr(text.encode())[2:-1], in_json(in_json(text)))
    yield from (ESCAPES["csv"](text), ESCAPES["markdown"](text))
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
