"""Puts the content of a file in the blob store, whether a component made it or a request brought it."""

import mimetypes
import re
from collections.abc import AsyncIterable, AsyncIterator

from stockpot.engine.state import StoredFile
from stockpot.errors import TooLarge
from stockpot.store import files
from stockpot.store.blobs import Blobs
from stockpot.store.sql import new_id
from stockpot.values import limits

UNKNOWN_TYPE = "application/octet-stream"
_MEDIA_TYPE = re.compile(r"[\w.+-]+/[\w.+-]+(; ?[\w-]+=[\w.-]+)*", re.ASCII)


async def save_content(blobs: Blobs, name: str, content_type: str | None, chunks: AsyncIterable[bytes]) -> StoredFile:
    """The caller writes the file's row."""
    id, size = new_id(), 0

    async def measured() -> AsyncIterator[bytes]:
        nonlocal size
        async for chunk in chunks:
            if (size := size + len(chunk)) > limits.FILE_BYTES:
                raise TooLarge(f"The file is over the limit of {limits.FILE_BYTES // limits.MIB} MiB.")
            yield chunk

    await blobs.put(files.blob_key(id), measured())
    return described(id, name, size, content_type)


def described(id: str, name: str, size: int, content_type: str | None) -> StoredFile:
    """The name and the type come out safe for a header and a disk."""
    name = _file_name(name)
    given = content_type if content_type and _MEDIA_TYPE.fullmatch(content_type) else None
    return StoredFile(id, name, size, given or mimetypes.guess_type(name)[0] or UNKNOWN_TYPE)


def _file_name(name: str) -> str:
    """No folders, no control characters."""
    plain = "".join(character for character in re.split(r"[/\\]", name)[-1] if character.isprintable())
    return plain.strip(" .")[-200:] or "file"
