"""Undoes a `Content-Encoding` a bounded piece at a time, since a small body can unpack to a huge one."""

import asyncio
import sys
import zlib
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Iterator
from typing import Protocol

import brotli  # type: ignore[import-untyped]

from stockpot.errors import BadValue
from stockpot.values import limits, preview

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MOST_CODINGS = 3

_PIECE = limits.MIB // 2  # Brotli can give twice what it is asked for
_FEED = 2**14  # what follows the end of a stream is copied, so many tiny streams must not come in one large chunk
_PADDING = b"\0\r\n "  # which browsers pass over after the end
_ZSTD_WINDOW_LOG = 25
_MOST_BETWEEN = 64 * limits.MIB


class _Stream(Protocol):
    """One compressed stream, of the several that may follow each other in a body."""

    rest: bytes | None
    """What came after its end, once that is reached."""

    def feed(self, packed: bytes) -> Iterator[bytes]: ...


class _Zlib:
    """Servers mix up gzip, zlib and bare deflate, so the first two bytes decide."""

    rest: bytes | None = None

    def __init__(self, *, may_be_bare: bool = False) -> None:
        self._may_be_bare, self._start = may_be_bare, b""
        self._decoder: zlib._Decompress | None = None

    def feed(self, packed: bytes) -> Iterator[bytes]:
        if self._decoder is None:
            packed = self._start = self._start + packed
            if len(packed) < 2:
                return
            is_wrapped = packed[:2] == b"\x1f\x8b" or (packed[0] & 0x8F == 8 and int.from_bytes(packed[:2]) % 31 == 0)
            is_bare = self._may_be_bare and not is_wrapped
            self._decoder = zlib.decompressobj(-zlib.MAX_WBITS if is_bare else zlib.MAX_WBITS | 32)
        yield (piece := self._decoder.decompress(packed, _PIECE))
        while len(piece) == _PIECE and not self._decoder.eof:
            yield (piece := self._decoder.decompress(self._decoder.unconsumed_tail, _PIECE))
        if self._decoder.eof:
            self.rest = self._decoder.unused_data


class _Brotli:
    rest: bytes | None = None

    def __init__(self) -> None:
        self._decoder = brotli.Decompressor()

    def feed(self, packed: bytes) -> Iterator[bytes]:
        yield (piece := self._decoder.process(packed, output_buffer_limit=_PIECE))
        while not self._decoder.is_finished() and (piece or not self._decoder.can_accept_more_data()):
            yield (piece := self._decoder.process(b"", output_buffer_limit=_PIECE))
        if self._decoder.is_finished():
            self.rest = b""


class _Zstd:
    rest: bytes | None = None

    def __init__(self) -> None:
        self._decoder = zstd.ZstdDecompressor(options={zstd.DecompressionParameter.window_log_max: _ZSTD_WINDOW_LOG})

    def feed(self, packed: bytes) -> Iterator[bytes]:
        yield self._decoder.decompress(packed, _PIECE)
        while not (self._decoder.eof or self._decoder.needs_input):
            yield self._decoder.decompress(b"", _PIECE)
        if self._decoder.eof:
            self.rest = self._decoder.unused_data


_STREAMS: dict[str, Callable[[], _Stream]] = {
    "gzip": _Zlib,
    "x-gzip": _Zlib,
    "deflate": lambda: _Zlib(may_be_bare=True),
    "br": _Brotli,
    "zstd": _Zstd,
}


def codings(content_encoding: str) -> list[str]:
    """In the order in which they were applied."""
    named = (name.strip() for name in content_encoding.lower().split(","))
    return [name for name in named if name not in ("", "identity")]


def is_known(content_encoding: str) -> bool:
    return all(coding in _STREAMS for coding in codings(content_encoding))


async def unpacked(chunks: AsyncIterable[bytes], content_encoding: str) -> AsyncGenerator[bytes, None]:
    """Raises `unknown_compression`, `damaged_compression` or `truncated_compression`. The caller limits the total."""
    applied = codings(content_encoding)
    if len(applied) > MOST_CODINGS or not is_known(content_encoding):
        raise BadValue(
            f"The Content-Encoding {preview(content_encoding)} cannot be read. "
            f"Use gzip, deflate, br or zstd, and at most {MOST_CODINGS} of them.",
            code="unknown_compression",
        )
    for depth, coding in enumerate(reversed(applied)):
        chunks = _undone(_bounded(chunks) if depth else chunks, coding)
    async for chunk in chunks:
        yield chunk


async def _bounded(chunks: AsyncIterable[bytes]) -> AsyncGenerator[bytes, None]:
    """The caller never sees what passes between two codings, which could be endless and unpack to nothing."""
    length = 0
    async for chunk in chunks:
        if (length := length + len(chunk)) > _MOST_BETWEEN:
            message = f"The body is compressed more than once, and has over {_MOST_BETWEEN // limits.MIB} MiB between."
            raise BadValue(message, code="damaged_compression")
        yield chunk


async def _undone(chunks: AsyncIterable[bytes], coding: str) -> AsyncGenerator[bytes, None]:
    stream: _Stream | None = None
    padding = b""
    async for chunk in chunks:
        for start in range(0, len(chunk), _FEED):
            packed = chunk[start : start + _FEED]
            while packed := packed if stream else packed.lstrip(padding):
                stream = stream or _STREAMS[coding]()
                try:
                    for piece in filter(None, stream.feed(packed)):
                        yield piece
                except (zlib.error, brotli.error, zstd.ZstdError) as error:
                    raise BadValue(f"The {coding} data is damaged: {error}", code="damaged_compression") from None
                if stream.rest is None:
                    break
                packed, stream, padding = stream.rest, None, _PADDING
            await asyncio.sleep(0)  # unpacking never waits by itself, and others share the event loop
    if stream is not None:
        raise BadValue(f"The {coding} data is cut short.", code="truncated_compression")
