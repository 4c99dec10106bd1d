"""The blob store: a folder, or an S3-compatible bucket."""

import asyncio
import hashlib
import logging
import os
import re
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import suppress
from pathlib import Path

import obstore
from obstore.exceptions import BaseError
from obstore.store import LocalStore, ObjectStore, from_url

from stockpot.errors import BadValue, Unavailable
from stockpot.process.settings import Settings
from stockpot.store.probe import Probe, try_folder
from stockpot.values.limits import MIB

log = logging.getLogger(__name__)

_PROBE_KEY = "probe"  # always the same, so that the next probe deletes what a crash left


class Blobs:
    def __init__(self, settings: Settings) -> None:
        self._folder: Path | None = None
        self._store: ObjectStore
        self.probe = Probe("The blob store", self._try_writing)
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
            try:
                await asyncio.to_thread(_flush, self._folder / key)
            except OSError as error:
                raise Unavailable(f"The blob store cannot be written to: {error.strerror}.") from None

    def _try_writing(self) -> None:
        try:
            if self._folder:
                self._folder.mkdir(parents=True, exist_ok=True)
                try_folder(self._folder)
            else:
                obstore.put(self._store, _PROBE_KEY, b"probe")
                with suppress(BaseError, OSError):
                    obstore.delete(self._store, _PROBE_KEY)
        except (BaseError, OSError) as error:
            log.warning("The blob store cannot be written to: %s", _reason(error))
            raise Unavailable(f"The blob store cannot be written to: {_public_reason(error)}.") from None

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

    async def has(self, key: str) -> bool:
        """False also if the store cannot tell."""
        with suppress(BaseError, FileNotFoundError):
            return bool(await obstore.head_async(self._store, key))
        return False

    def path_of(self, key: str) -> Path | None:
        """Where it is on this machine, if it is."""
        return self._folder / key if self._folder and (self._folder / key).is_file() else None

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


def _public_reason(error: Exception) -> str:
    """Anyone may see it, and a bucket's own words can hold its address and the id of its key."""
    if code := re.search(r"<Code>(\w+)</Code>", str(error)) or re.search(r"status code: (\d+)", str(error)):
        return f"the bucket answers {code[1]}"
    return getattr(error, "strerror", None) or "the bucket does not answer"


def _flush(file: Path) -> None:
    for path in (file, file.parent, file.parent.parent):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
