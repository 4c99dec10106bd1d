"""A file's content as a value, for the components that are given a file where they need text."""

import base64
from collections.abc import Callable

from activities.builtin.data.formats.detection import is_html
from activities.builtin.data.formats.file_kinds import GLANCE, is_document
from stockpot import Context
from stockpot.errors import BadValue
from stockpot.values import Json, as_text, is_file, limits, too_large
from stockpot.values.text import charset_of, declared_in_html, decode

_START_OF_A_PAGE = 2**16


async def as_prose(value: Json, ctx: Context) -> str:
    """Text as it is, a file's content, and anything else as JSON."""
    return await text_of(value, None, ctx) if is_file(value) else as_text(value)


async def text_of(file: Json, encoding: str | None, ctx: Context) -> str:
    return _decoded(file, await _bytes_of(file, limits.VALUE_BYTES, f"The file {file['name']}", ctx), encoding)


async def text_unless_document(file: Json, encoding: str | None, ctx: Context, *, is_page: bool | None) -> str | None:
    """A page may declare its encoding. If `is_page` is None, its content tells whether it is one."""
    content = await _bytes_of(file, limits.VALUE_BYTES, f"The file {file['name']}", ctx, is_enough=is_document)
    if is_document(content):
        return None
    if is_page or (is_page is None and not is_utf8(content) and is_html(content[:_START_OF_A_PAGE].decode("latin-1"))):
        encoding = encoding or (None if is_utf8(content) and not content.isascii() else declared_in_html(content))
    return _decoded(file, content, encoding)


def is_utf8(content: bytes) -> bool:
    """A page that was fetched as text and saved again is, whatever its `meta` or its type still says."""
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


def _decoded(file: Json, content: bytes, encoding: str | None) -> str:
    try:
        refuse_gzip(content)
        text = decode(content, encoding) if encoding else _by_content_or_type(file, content)
        refuse_binary(text)
    except BadValue as error:
        hint = "`convert` can be told its encoding, as in `encoding: cp1252`, and reads any file with `to: base64`."
        raise BadValue(f"{file['name']}: {error.message} {hint}", code=error.code) from None
    return text


def _by_content_or_type(file: Json, content: bytes) -> str:
    try:
        return decode(content)
    except BadValue:
        if is_utf8(content):
            raise
    return decode(content, charset_of(as_text(file["contentType"])))


def refuse_gzip(start: bytes) -> None:
    if start.startswith(b"\x1f\x8b\x08"):
        raise BadValue("It is compressed with gzip. Unpack it first, as `shell` can.", code="bad_encoding")


async def base64_of(file: Json, ctx: Context) -> str:
    content = await _bytes_of(file, limits.VALUE_BYTES // 4 * 3, f"The base64 of {file['name']}", ctx)
    return base64.b64encode(content).decode()


def refuse_binary(text: str) -> None:
    if "\0" in text:
        raise BadValue(
            "The text has zero bytes: it is binary, or UTF-16 that needs `encoding: utf-16-le`.", code="bad_encoding"
        )


async def _bytes_of(
    file: Json, most: int, what: str, ctx: Context, is_enough: Callable[[bytes], bool] | None = None
) -> bytes:
    """Counted as they come, since a recipe can write any `size` into a reference."""
    content = bytearray()
    async for chunk in await ctx.files.stream(file):
        content += chunk
        if is_enough and is_enough(bytes(content[:GLANCE])):
            break
        if len(content) > most:
            raise too_large(what)
    return bytes(content)
