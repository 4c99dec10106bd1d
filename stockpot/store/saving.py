"""Puts the content of a file in the blob store, whether a component made it or a request brought it."""

from collections.abc import AsyncIterable, AsyncIterator

from stockpot.engine.state import StoredFile
from stockpot.errors import TooLarge
from stockpot.store import files
from stockpot.store.blobs import Blobs
from stockpot.store.sql import new_id
from stockpot.values import limits
from stockpot.values.file_names import media_type_of, safe_name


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
    name = safe_name(name)
    return StoredFile(id, name, size, media_type_of(name, content_type))
