"""Reads a connector's document in a child process, which neither holds Python's lock nor takes the gateway with it."""

import asyncio
import io
import json
import logging
import os
import signal
import sys
from dataclasses import dataclass

from stockpot.errors import Invalid, Problem
from stockpot.values import Json, limits

log = logging.getLogger(__name__)

OUT_OF_MEMORY = 3
"""The child's exit status."""

_PASSED_ON = ("PATH", "LANG", "PYTHONPATH", "PYTHONHOME", "HOME", "LD_LIBRARY_PATH")


@dataclass(frozen=True)
class Reading:
    about: Json
    """Its `title`, `version` and `server`, and the `name`, `method`, `path` and `summary` of its `operations`."""
    digest: str
    specs: dict[str, bytes]
    """Each operation's `ComponentSpec` as JSON."""
    warnings: list[Problem]


@dataclass(frozen=True)
class Allowance:
    memory: int = limits.CONNECTOR_MEMORY
    seconds: int = limits.CONNECTOR_SECONDS
    """Of the processor's time."""
    patience: float = 3 * limits.CONNECTOR_SECONDS
    """By the clock."""


_USUAL = Allowance()


async def read_apart(name: str, document: bytes, url: str | None, allowance: Allowance = _USUAL) -> Reading:
    request = {"name": name, "url": url, "memory": allowance.memory, "seconds": allowance.seconds}
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", f"{__package__}.connector_child"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env={variable: os.environ[variable] for variable in _PASSED_ON if variable in os.environ},
    )
    try:
        async with asyncio.timeout(allowance.patience):
            output, complaints = await process.communicate(json.dumps(request).encode() + b"\n" + document)
    except TimeoutError:
        raise _too_much(f"{allowance.patience:g} s") from None
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode == -signal.SIGXCPU:
        raise _too_much(f"{allowance.seconds} s of processor time")
    if process.returncode == OUT_OF_MEMORY or b"memory allocation" in complaints:  # as Rust's libraries say it
        raise _too_much(f"{allowance.memory // limits.MIB:,} MiB of memory")
    if process.returncode:
        said = complaints[-limits.MESSAGE_CHARS :].decode(errors="replace")
        log.error("The reader of the connector %s ended with status %s: %s", name, process.returncode, said)
        raise _refusal(Problem("", "The document could not be read. The gateway's log has the details."))
    return await asyncio.to_thread(parsed, output)


def parsed(output: bytes) -> Reading:
    lines = io.BytesIO(output)
    head = json.loads(lines.readline())
    if "problems" in head:
        raise _refusal(*(Problem(**each) for each in head["problems"]))
    specs = {each["name"]: line.rstrip() for each, line in zip(head["about"]["operations"], lines, strict=True)}
    return Reading(head["about"], head["digest"], specs, [Problem(**each) for each in head["warnings"]])


def _too_much(limit: str) -> Invalid:
    fix = "Send it as JSON if it is YAML, or leave out the operations that you do not need."
    return _refusal(Problem("", f"Reading the document takes more than the limit of {limit}. {fix}"))


def _refusal(*problems: Problem) -> Invalid:
    return Invalid(problems, code="invalid_connector")
