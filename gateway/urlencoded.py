"""Queries and forms."""

import re
from binascii import a2b_qp

from gateway.charsets import as_declared
from gateway.multipart import by_name
from stockpot.errors import TooLarge
from stockpot.values import Json
from stockpot.values.text import is_charset

MOST_FIELDS = 100_000

_FIELD = re.compile(rb"[^&]+")
_ESCAPE = re.compile(rb"%(?=[0-9A-Fa-f]{2})")
_PIECE = re.compile(rb"(?s).{1,65536}[^%]*")  # a substitution takes many times the room of what it is given
_NAMING_A_CHARSET = (b"_charset_", b"charset")  # as browsers and PayPal do


def fields_of(query: bytes | str, charset: str | None = None) -> dict[str, Json]:
    """A name that is repeated gives a list."""
    return by_name(pairs_of(query, charset))


def pairs_of(query: bytes | str, charset: str | None = None) -> list[tuple[str, str]]:
    pairs: list[tuple[bytes, bytes]] = []
    for field in _FIELD.finditer(query if isinstance(query, bytes) else query.encode(errors="replace")):
        if len(pairs) == MOST_FIELDS:
            raise TooLarge(f"The form has more than the limit of {MOST_FIELDS:,} fields.")
        name, _, value = field[0].partition(b"=")
        pairs.append((_unquoted(name), _unquoted(value)))
    named = (value[:40].decode("latin-1").lower() for name, value in pairs if name in _NAMING_A_CHARSET)
    charset = charset or next(filter(is_charset, named), None)
    return [(_text(name, charset), _text(value, charset)) for name, value in pairs]


def _unquoted(text: bytes) -> bytes:
    """By way of quoted-printable, which differs only in its sign. urllib takes many seconds over a large field."""
    text = text.replace(b"+", b" ")
    if b"%" not in text:
        return text
    return b"".join(a2b_qp(_ESCAPE.sub(b"=", piece[0].replace(b"=", b"=3D"))) for piece in _PIECE.finditer(text))


def _text(content: bytes, charset: str | None) -> str:
    return as_declared(content, charset) or content.decode(errors="replace")
