"""Stored files as files on disk, for a child process, and back. Neither way holds a whole file in memory."""

import asyncio
import fcntl
import os
import shutil
import tempfile
import threading
import time
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import lru_cache
from pathlib import Path

from stockpot.context import Context
from stockpot.errors import BadValue, LimitExceeded
from stockpot.values import Json, limits

_PREFIX = "stockpot-work-"
_SECONDS_TO_LOCK = 60
_SECONDS_BETWEEN_SWEEPS = 600


@asynccontextmanager
async def scratch_folder() -> AsyncIterator[Path]:
    """It is locked while in use, which tells it from one that a killed process has left."""
    _sweep_once(int(time.monotonic() // _SECONDS_BETWEEN_SWEEPS))
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX)).resolve()
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield folder
    finally:
        os.close(lock)
        await asyncio.shield(asyncio.to_thread(_remove, folder))


@lru_cache(maxsize=1)
def _sweep_once(period: int) -> None:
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
    if (stored := await ctx._path_of(file)) and stored.stat().st_size <= most:
        await asyncio.to_thread(shutil.copyfile, stored, path)  # not a link, through which it could be changed
        return
    size = 0
    with path.open("wb") as copy:
        async for chunk in await ctx.files.stream(file):
            if (size := size + len(chunk)) > most:
                raise LimitExceeded(f"{file['name']} is over the limit of {most // limits.MIB:,} MiB for {reader}.")
            await asyncio.to_thread(copy.write, chunk)


async def keep(
    path: Path, name: str, ctx: Context, content_type: str | None = None, *, is_packed: bool = False
) -> Json:
    """Store the file at `path`, and give its reference. A packed one must have had its secrets masked before."""
    if (size := path.stat().st_size) > limits.FILE_BYTES:
        most = limits.FILE_BYTES // limits.MIB
        raise LimitExceeded(f"{name} is {size / limits.MIB:,.0f} MiB, which is over the limit of {most:,} MiB.")
    if (
        is_packed
        and ctx._scrubber.forms
        and await _sum(_chunks(path)) != await _sum(ctx._scrubber.stream(_chunks(path)))
    ):
        raise BadValue(
            f"A secret that this node reads is so short or common that masking it would damage {name}. "
            "Read it in an earlier node."
        )
    return await ctx.files.save(name, _chunks(path), content_type)


async def _chunks(path: Path) -> AsyncIterator[bytes]:
    with path.open("rb") as file:
        while chunk := await asyncio.to_thread(file.read, limits.MIB):
            yield chunk


async def _sum(chunks: AsyncIterator[bytes]) -> int:
    total = 0
    async for chunk in chunks:
        total = zlib.crc32(chunk, total)
    return total
