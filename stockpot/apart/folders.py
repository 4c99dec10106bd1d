"""Stored files as files on disk, for a child process, and back. Neither way holds a whole file in memory."""

import asyncio
import fcntl
import os
import shutil
import tempfile
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cache
from pathlib import Path

from stockpot.context import Context
from stockpot.errors import LimitExceeded
from stockpot.values import Json, limits

_PREFIX = "stockpot-work-"
_SECONDS_TO_LOCK = 60


@asynccontextmanager
async def scratch_folder() -> AsyncIterator[Path]:
    """It is locked while in use, which tells it from one that a killed process has left."""
    _sweep_once()
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX)).resolve()
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield folder
    finally:
        os.close(lock)
        await asyncio.shield(asyncio.to_thread(_remove, folder))


@cache
def _sweep_once() -> None:
    threading.Thread(target=sweep, daemon=True).start()


def sweep() -> None:
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):
            lock = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW | os.O_DIRECTORY)
            try:
                about = os.fstat(lock)
                if about.st_uid == os.getuid() and time.time() - about.st_mtime > _SECONDS_TO_LOCK:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    _remove(folder)
            finally:
                os.close(lock)


def _remove(folder: Path) -> None:
    """Also what a program has made read-only."""
    with suppress(OSError):
        folder.chmod(0o700)
    for parent, folders, _ in os.walk(folder):
        for inner in (Path(parent, name) for name in folders):
            with suppress(OSError):
                if not inner.is_symlink():
                    inner.chmod(0o700)
    shutil.rmtree(folder, ignore_errors=True)


async def lay(file: Json, path: Path, ctx: Context, most: int = limits.FILE_BYTES, reader: str = "a file") -> None:
    """Copy a stored file to `path`. Bytes are counted as they come, since a recipe can write any `size`."""
    size = 0
    with path.open("wb") as copy:
        async for chunk in await ctx.files.stream(file):
            if (size := size + len(chunk)) > most:
                raise LimitExceeded(f"{file['name']} is over the limit of {most // limits.MIB:,} MiB for {reader}.")
            await asyncio.to_thread(copy.write, chunk)


async def keep(path: Path, name: str, ctx: Context, content_type: str | None = None) -> Json:
    """Store the file at `path`, and give its reference."""
    if (size := path.stat().st_size) > limits.FILE_BYTES:
        most = limits.FILE_BYTES // limits.MIB
        raise LimitExceeded(f"{name} is {size / limits.MIB:,.0f} MiB, which is over the limit of {most:,} MiB.")

    async def chunks() -> AsyncIterator[bytes]:
        with path.open("rb") as content:
            while chunk := await asyncio.to_thread(content.read, limits.MIB):
                yield chunk

    return await ctx.files.save(name, chunks(), content_type)
