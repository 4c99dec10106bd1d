"""Components for the tests' workers."""

import asyncio
import logging
import os
import time
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from stockpot import ComponentError, Context, component


@component
async def echo(value=None):
    """Gives its value back."""
    return value


@component
async def tells_its_process():
    return os.getpid()


@component
def shout(text: str, times: int = 1, *, ctx: Context) -> dict:
    ctx.log(f"shouting {text}")
    return {"text": text.upper() * times, "data": ctx.data, "attempt": ctx.attempt}


@component
def always_breaks(ledger: str, *, ctx: Context):
    with Path(ledger).open("a") as stream:
        stream.write(f"{ctx.attempt} {ctx.idempotency_key}\n")
    raise ZeroDivisionError("no soup today")


@component
async def refuses():
    raise ComponentError("The card was declined.", code="declined")


@component
def spins(marker: str, *, ctx: Context):
    """Works until it is told to stop, and leaves a mark when it starts and when it stops."""
    Path(marker).write_text("started")
    try:
        while True:
            ctx.heartbeat()
            time.sleep(0.02)
    except asyncio.CancelledError:
        Path(marker).write_text("stopped")
        raise


@component
def chats(gate: str, *, ctx: Context):
    """Logs a line, and another once the file exists."""
    ctx.log("before the gate")
    while not Path(gate).exists():
        ctx.heartbeat()
        time.sleep(0.02)
    ctx.log("after the gate")


@dataclass
class Invoice:
    due: date
    total: float


@component
async def gives(kind: str):
    return {"dataclass": Invoice(date(2026, 1, 2), 1.5), "object": object(), "nan": float("nan")}[kind]


@component
async def big(mebibytes: float) -> str:
    return "x" * int(mebibytes * 1024 * 1024)


@component
async def starts_task(task_id: str, *, ctx: Context):
    ctx.log(ctx.callback_url)
    return {"pending": True, "task_id": task_id}


@component
def leaks(token: str, *, ctx: Context):
    ctx.log(f"using {token}")
    logging.getLogger("leaky").warning("using %s", token)
    ctx.blocking(ctx.files.save("dump.txt", f"token={token}"))
    try:
        raise KeyError(token)
    except KeyError as error:
        raise RuntimeError(f"refused {token!r}") from error


_busy = 0
_crowded = asyncio.Event()


@component
async def toils(ledger: str, crowd: int, *, ctx: Context) -> int:
    """Holds on until `crowd` are at it at once, and hogs the worker a little. Gives how many were at it."""
    global _busy
    _busy += 1
    try:
        with Path(ledger).open("a") as stream:
            stream.write(f"{ctx.run_id} {ctx.path}\n")
        if (seen := _busy) >= crowd:
            _crowded.set()
        await _crowded.wait()
        time.sleep(0.005)
        await asyncio.sleep(0.1)
        return seen
    finally:
        _busy -= 1


@component(pure=True)
def takes_one(rows=None):
    """Changes what it is given."""
    return rows.pop()
