"""The images and PDFs that a model is shown. Their content tells which they are, since a name or a type often lies."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from stockpot import Context
from stockpot.conversations.messages import Message
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import Json, is_file, limits, preview

MOST_BYTES = 32 * limits.MIB

_SIGNS = {
    "image/png": re.compile(rb"\x89PNG\r\n\x1a\n"),
    "image/jpeg": re.compile(rb"\xff\xd8\xff"),
    "image/gif": re.compile(rb"GIF8[79]a"),
    "image/webp": re.compile(rb"RIFF....WEBP", re.DOTALL),
    "application/pdf": re.compile(rb".{0,1024}%PDF-\d", re.DOTALL),
}


class Attachment(NamedTuple):
    content: bytes
    media_type: str


def listed(files: Json, place: str) -> list[Json]:
    """One file or a list of them. A null is none, such as a form's field that was left empty."""
    given = [each for each in (files if isinstance(files, list) else [files]) if each is not None]
    for each in given:
        if not is_file(each):
            hint = "Pass a node's or an input's file. `http` fetches one with `response: file`."
            raise BadValue(f"{place} has {preview(each)}, which is not a stored file. {hint}", code="invalid_settings")
    return given


async def attachments_of(messages: Sequence[Message], ctx: Context) -> dict[str, Attachment]:
    """By the files' ids."""
    found, room = dict[str, Attachment](), MOST_BYTES
    for file in (file for each in messages if each["role"] == "user" for file in each.get("files", ())):
        content = bytearray()
        async for chunk in await ctx.files.stream(file):
            content += chunk
            if (room := room - len(chunk)) < 0:
                raise LimitExceeded(
                    f"With {file['name']}, `files` is over the limit of {MOST_BYTES // limits.MIB} MiB. "
                    "Send fewer or smaller ones."
                )
        found[file["id"]] = Attachment(bytes(content), _media_type(file, content))
    return found


def _media_type(file: Json, content: bytearray) -> str:
    if kind := next((kind for kind, sign in _SIGNS.items() if sign.match(content)), None):
        return kind
    raise BadValue(
        f"`files` has {file['name']}, whose content is not a PNG, JPEG, GIF, WebP or PDF. "
        "Give a text file as `prompt`, or make text of it with `convert`.",
        code="unsupported_file",
    )
