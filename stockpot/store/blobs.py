"""The blob store: a folder, or an S3-compatible bucket."""

import asyncio
import hashlib
import os
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import suppress
from pathlib import Path

import obstore
from obstore.exceptions import BaseError
from obstore.store import LocalStore, ObjectStore, from_url

from stockpot.errors import BadValue, Unavailable
from stockpot.limits import MIB
from stockpot.settings import Settings


class Blobs:
    def __init__(self, settings: Settings) -> None:
        self._folder: Path | None = None
        self._store: ObjectStore
        url = settings.blob_url
        if url is None or "://" not in url or url.startswith("file://"):
            self._folder = Path(url.removeprefix("file://")).absolute() if url else settings.data_folder() / "blobs"
            self._store = LocalStore(self._folder, mkdir=True)
            return
        try:
            self._store = from_url(url)
        except (BaseError, ValueError) as error:
            raise BadValue(f"STOCKPOT_BLOB_URL is `{url}`, which is no folder or bucket: {_reason(error)}") from None

    async def put(self, key: str, content: bytes | AsyncIterable[bytes]) -> None:
        """The blob appears whole or not at all, and is on disk when this returns."""
        failures: list[Exception] = []
        source = content if isinstance(content, bytes) else _noting_failure(content, failures)
        try:
            await obstore.put_async(self._store, key, source, max_concurrency=2)
        except Exception as error:
            raise (
                failures[0] if failures else Unavailable(f"The blob store cannot be written to: {_reason(error)}")
            ) from None
        if self._folder:
            await asyncio.to_thread(_flush, self._folder / key)

    async def keys(self, folder: str) -> AsyncIterator[str]:
        try:
            async for batch in obstore.list(self._store, folder or None):
                for found in batch:
                    yield found["path"]
        except BaseError as error:
            raise Unavailable(f"The blob store cannot be listed: {_reason(error)}") from None

    async def delete(self, key: str) -> None:
        try:
            with suppress(FileNotFoundError):
                await obstore.delete_async(self._store, key)
        except BaseError as error:
            raise Unavailable(f"The blob `{key}` cannot be deleted: {_reason(error)}") from None

    async def get(self, key: str) -> bytes:
        return b"".join([chunk async for chunk in await self.open(key)])

    async def open(self, key: str) -> AsyncIterator[bytes]:
        try:
            found = await obstore.get_async(self._store, key)
        except (BaseError, FileNotFoundError) as error:
            hint = "Do all gateways and workers have the same STOCKPOT_DATA or STOCKPOT_BLOB_URL?"
            raise Unavailable(
                f"The blob `{key}` cannot be read: {_reason(error)} {hint}",
                code="blob_missing" if isinstance(error, FileNotFoundError) else None,
            ) from None
        return (bytes(chunk) async for chunk in found.stream(min_chunk_size=MIB))


async def _noting_failure(chunks: AsyncIterable[bytes], failures: list[Exception]) -> AsyncIterator[bytes]:
    """The store would report the source's failure as its own."""
    try:
        async for chunk in chunks:
            yield chunk
    except Exception as error:
        failures.append(error)
        raise


def payload_folder(workflow_id: str) -> str:
    return f"payloads/{hashlib.sha256(workflow_id.encode()).hexdigest()[:32]}"


def _reason(error: Exception) -> str:
    return str(error).partition("\n")[0]


def _flush(file: Path) -> None:
    for path in (file, file.parent, file.parent.parent):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
