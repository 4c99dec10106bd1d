"""A file's content as a value, for the components that are given a file where they need text."""

import base64

from stockpot import Context
from stockpot.errors import BadValue
from stockpot.values import Json, as_text, is_file, limits, too_large
from stockpot.values.text import decode


async def as_prose(value: Json, ctx: Context) -> str:
    """Text as it is, a file's content, and anything else as JSON."""
    return await text_of(value, None, ctx) if is_file(value) else as_text(value)


async def text_of(file: Json, encoding: str | None, ctx: Context) -> str:
    content = await _bytes_of(file, limits.VALUE_BYTES, f"The file {file['name']}", ctx)
    try:
        text = decode(content, encoding)
        refuse_binary(text)
    except BadValue as error:
        hint = "`convert` can be told its encoding, as in `encoding: cp1252`, and reads any file with `to: base64`."
        raise BadValue(f"{file['name']}: {error.message} {hint}", code=error.code) from None
    return text


async def base64_of(file: Json, ctx: Context) -> str:
    content = await _bytes_of(file, limits.VALUE_BYTES // 4 * 3, f"The base64 of {file['name']}", ctx)
    return base64.b64encode(content).decode()


def refuse_binary(text: str) -> None:
    if "\0" in text:
        raise BadValue(
            "The text has zero bytes: it is binary, or UTF-16 that needs `encoding: utf-16-le`.", code="bad_encoding"
        )


async def _bytes_of(file: Json, most: int, what: str, ctx: Context) -> bytes:
    """Counted as they come, since a recipe can write any `size` into a reference."""
    content = bytearray()
    async for chunk in await ctx.files.stream(file):
        content += chunk
        if len(content) > most:
            raise too_large(what)
    return bytes(content)
