"""A program's standard streams."""

import asyncio
import codecs
import re
from collections.abc import AsyncIterator
from contextlib import suppress

from stockpot import Context
from stockpot.apart.program import Program
from stockpot.context import Level
from stockpot.errors import LimitExceeded
from stockpot.values import Json, as_text, is_file, limits

_CHUNK = 2**16
_SECONDS_TO_END = 10


async def content_of(value: Json, ctx: Context) -> AsyncIterator[bytes]:
    """A file's content, text as it is, and any other value as JSON."""
    if is_file(value):
        async for chunk in await ctx.files.stream(value):
            yield chunk
    elif value is not None:
        yield as_text(value).encode()


async def feed(stream: asyncio.StreamWriter, value: Json, ctx: Context) -> None:
    with suppress(ConnectionError):  # it need not read all
        async for chunk in content_of(value, ctx):
            if stream.is_closing():
                break
            stream.write(chunk)
            await stream.drain()
    stream.close()


async def let_go(program: Program) -> None:
    """asyncio sees a process end only once its pipes are empty."""

    async def drain(stream: asyncio.StreamReader) -> None:
        while await stream.read(_CHUNK):
            pass

    with suppress(TimeoutError):
        async with asyncio.timeout(_SECONDS_TO_END):
            rest = drain(program.stdout), drain(program.stderr), program.stdin.wait_closed()
            await asyncio.gather(program.end(), *rest, return_exceptions=True)


async def listen(stream: asyncio.StreamReader, name: str, level: Level, ctx: Context) -> str:
    """Log each line as it comes, and give all of them."""
    decoder, texts = codecs.getincrementaldecoder("utf-8")(errors="replace"), []
    size, unsure, unfinished = 0, "", ""
    try:
        while chunk := await stream.read(_CHUNK):
            if (size := size + len(chunk)) > limits.SHELL_STREAM_BYTES:
                most = limits.SHELL_STREAM_BYTES // limits.MIB
                raise LimitExceeded(
                    f"The command's {name} is over the limit of {most} MiB. Write to a file, and name it in `outputs`."
                )
            texts.append(decoder.decode(chunk))
            # Scrubbed before it is cut into lines, since a secret may have several.
            safe, unsure = ctx._scrubber.split_unfinished(unsure + texts[-1])
            *lines, unfinished = re.split(r"[\r\n]+", unfinished + safe)
            for line in filter(None, lines[-limits.LOG_LINES :]):
                ctx.log(line, level)
            unfinished = unfinished[: 2 * limits.LOG_LINE_CHARS]
    finally:
        if last := (unfinished + unsure * stream.at_eof()).strip("\r\n"):
            ctx.log(last, level)
    return "".join(texts) + decoder.decode(b"", final=True)
