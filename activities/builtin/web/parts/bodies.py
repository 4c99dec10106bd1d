"""Bodies with files in them. They are streamed, and can be read again for a redirect."""

import hashlib
import re
from collections.abc import AsyncIterable, AsyncIterator
from typing import NamedTuple

from stockpot.context import Files
from stockpot.egress.fields import FormStyle, field_text, fields_of
from stockpot.errors import BadValue
from stockpot.openapi.payloads import Part
from stockpot.values import Json, as_text, dumps, is_file, preview

_PRINTABLE = re.compile(r"[ -~]+")
_ESCAPES = str.maketrans({'"': "%22", "\r": "%0D", "\n": "%0A"})

Piece = bytes | dict[str, Json]
"""Bytes as they are, or a file."""


class Content(NamedTuple):
    body: bytes | AsyncIterable[bytes] | None
    headers: dict[bytes, bytes]
    boundary: bytes | None = None


async def of_file(file: dict[str, Json], files: Files) -> Content:
    return await _content([file], _type_of(file), files)


async def of_multipart(values: dict[str, Json], style: FormStyle, files: Files, key: str) -> Content:
    fields = fields_of(values, "multipart", style)
    # The same on every attempt, for a service that compares repeats, and yet no field can hold it.
    boundary = hashlib.sha256(dumps([key, fields]).encode()).hexdigest()[:40].encode()
    pieces = [piece for field in fields for piece in (b"--%b\r\n" % boundary, *_part(*field), b"\r\n")]
    content_type = b"multipart/form-data; boundary=" + boundary
    return (await _content([*pieces, b"--%b--\r\n" % boundary], content_type, files))._replace(boundary=boundary)


def _part(name: str, value: Json) -> tuple[bytes, Piece]:
    head = f'Content-Disposition: form-data; name="{_escaped(name)}"'
    if is_file(value):
        head += f'; filename="{_escaped(as_text(value["name"]))}"\r\nContent-Type: {_type_of(value).decode()}'
        return f"{head}\r\n\r\n".encode(), value
    if isinstance(value, Part):
        head += f'; filename="{_escaped(value.file_name)}"' if value.file_name else ""
        head += f"\r\nContent-Type: {value.content_type}"
    elif isinstance(value, dict | list):
        head += "\r\nContent-Type: application/json"
    return f"{head}\r\n\r\n".encode(), field_text(value, "multipart", name).encode()


def _escaped(name: str) -> str:
    """As browsers do. Many servers would also take a last backslash to escape the closing quote."""
    return re.sub(r"\\\Z", "%5C", name.translate(_ESCAPES))


def _type_of(file: dict[str, Json]) -> bytes:
    """A reference is data, which a recipe or its input may have changed."""
    given = file["contentType"]
    if not (isinstance(given, str) and _PRINTABLE.fullmatch(given) and str(file["size"]).isdecimal()):
        raise BadValue(f"The file {preview(file)} has no valid `contentType` or `size`.", code="invalid_settings")
    return given.encode()


async def _content(pieces: list[Piece], content_type: bytes, files: Files) -> Content:
    length = sum(len(piece) if isinstance(piece, bytes) else int(piece["size"]) for piece in pieces)
    body = await _Streamed(pieces, files).checked()
    return Content(body, {b"Content-Type": content_type, b"Content-Length": b"%d" % length})


class _Streamed:
    def __init__(self, pieces: list[Piece], files: Files) -> None:
        self._pieces, self._files = pieces, files
        self._first: AsyncIterator[bytes] | None = None

    async def checked(self) -> "_Streamed":
        """A file that is gone fails the node before anything is sent."""
        for piece in reversed(self._pieces):
            if not isinstance(piece, bytes):
                self._first = await self._files.stream(piece)
        return self

    async def __aiter__(self) -> AsyncIterator[bytes]:
        opened, self._first = self._first, None
        for piece in self._pieces:
            if isinstance(piece, bytes):
                yield piece
                continue
            async for chunk in opened or await self._files.stream(piece):
                yield chunk
            opened = None
