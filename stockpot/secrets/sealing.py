"""Sealed references: what stands for a secret in a run's data, as in `***sealed-mfrggzdf…-end`.

The letters are the secret's text, encrypted for one family of runs. The stars, and before `-end` a sample of each
awkward character that the text has, are there to be escaped. Whatever an expression or a format has done to them on
the way is done to the text when it is opened.
"""

import base64
import itertools
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass
from functools import lru_cache, reduce

import pydantic_core
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from stockpot.secrets.escapes import ESCAPES
from stockpot.values import Json

MASK = "***"

_MARK = "sealed-"
_BLOCK = 16
_MOST_ESCAPES = 3
_STAR = r"(?:\\{0,8}|(?:%(?:25){0,3}5C){1,8})(?:\*|%(?:25){0,3}2A)"
_LETTERS = rf"{_MARK}(?P<letters>[a-z2-7]{{52,}})"
_SAMPLES = r"""[\w"'&<>,\n\\%#;]{0,400}"""
_LETTERS_IN_JSON = re.compile(_LETTERS.encode())
# Both ends are optional, so that a damaged reference is still masked.
REFERENCE = re.compile(rf"(?P<stars>({_STAR})\2\2)?{_LETTERS}(?:(?P<samples>{_SAMPLES})-end)?")
REFERENCE_IN_RE2 = rf"(?:{_STAR}){{0,3}}{_MARK}[a-z2-7]{{52,}}(?:{_SAMPLES}-end)?"


@dataclass(frozen=True, slots=True)
class Content:
    name: str
    """The stored secret that it came from."""
    text: str
    """Exactly what was found."""
    hosts: tuple[str, ...] = ()
    """The origins that it may be sent to. With none, any."""
    is_number: bool = False
    escape: str | None = None
    """How `text` is escaped, if in a way that reading the JSON or XML around it would undo."""
    plain: str = ""
    """What that would leave."""

    def readings(self) -> Iterator[tuple[str, str]]:
        """The samples and the text that they stand for: as sealed, and then as unescaped."""
        if self.escape is None:
            yield _samples(self.text), self.text
        else:
            samples = _samples(self.plain) or "\\"
            yield ESCAPES[self.escape](samples), self.text
            yield samples, self.plain


class Sealer:
    """AES-SIV, so that equal contents give equal references in any process and on any attempt."""

    def __init__(self, key: bytes, family: str) -> None:
        self._cipher, self._family = AESSIV(key), [family.encode()]

    def seal(self, content: Content) -> str:
        packed = pydantic_core.to_json(astuple(content))
        sealed = self._cipher.encrypt(packed + b" " * (-len(packed) % _BLOCK), self._family)
        samples, _ = next(content.readings())
        return f"{MASK}{_MARK}{base64.b32encode(sealed).decode().rstrip('=').lower()}{samples}-end"

    def open(self, letters: str) -> Content | None:
        try:
            sealed = base64.b32decode(letters + "=" * (-len(letters) % 8), casefold=True)
            name, text, hosts, *rest = json.loads(self._cipher.decrypt(sealed, self._family))
        except (InvalidTag, ValueError):
            return None
        return Content(name, text, tuple(hosts), *rest)


def text_for(reference: re.Match[str], content: Content) -> str | None:
    """The text, escaped as the reference has been. None if it was changed in some other way."""
    for samples, text in content.readings():
        if (escapes := _escapes_between(samples, reference["stars"], reference["samples"])) is not None:
            return _escaped(text, escapes)
    return None


@lru_cache(maxsize=256)
def _escapes_between(samples: str, seen_stars: str | None, seen_samples: str | None) -> tuple[str, ...] | None:
    chains = (chain for length in range(_MOST_ESCAPES + 1) for chain in itertools.product(ESCAPES, repeat=length))
    seen = (seen_stars, f"{seen_samples}-")
    return next((chain for chain in chains if (_escaped(MASK, chain), _escaped(f"{samples}-", chain)) == seen), None)


def _escaped(text: str, escapes: tuple[str, ...]) -> str:
    return reduce(lambda so_far, name: ESCAPES[name](so_far), escapes, text)


def _samples(text: str) -> str:
    has_backslash = re.search(r"[\\\x00-\x09\x0b-\x1f]", text)
    return "".join(each for each in "\"'&<>,\n" if each in text) + ("\\" if has_backslash else "")


def may_hold_reference(text: str) -> bool:
    return _MARK in text


def letters_in(value: Json) -> set[str]:
    """Of each reference in a value. It is one scan of the value's JSON."""
    return {found.decode() for found in _LETTERS_IN_JSON.findall(pydantic_core.to_json(value))}


def masked_text(text: str) -> str:
    return REFERENCE.sub(MASK, text) if _MARK in text else text


def masked_bytes(content: bytes) -> bytes:
    return masked_text(content.decode("latin-1")).encode("latin-1") if _MARK.encode() in content else content


def masked(value: Json) -> Json:
    """The value with plain `***` for each reference."""
    return with_leaves(value, masked_text) if letters_in(value) else value


def masked_json(content: bytes) -> bytes:
    if not _LETTERS_IN_JSON.search(content):
        return content
    return pydantic_core.to_json(with_leaves(pydantic_core.from_json(content), masked_text))


def with_leaves(value: Json, text: Callable[[str], Json], other: Callable[[Json], Json] = lambda leaf: leaf) -> Json:
    """A copy in which each text and key has been through `text`, and any other leaf through `other`."""
    if isinstance(value, str):
        return text(value)
    if isinstance(value, dict):
        return {str(text(key)): with_leaves(item, text, other) for key, item in value.items()}
    if isinstance(value, list):
        return [with_leaves(item, text, other) for item in value]
    return other(value)


def texts_in(value: Json) -> Iterator[str]:
    """Its leaves that are text, without the keys."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)
