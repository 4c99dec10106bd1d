"""Sends a notification through Apprise, in a process of its own.

Apprise opens its own sockets, in many libraries. In a separate process one audit hook can hold all of them to the
egress policy, and a timeout can really stop them.
"""

import asyncio
import os
import sys

from stockpot import Context
from stockpot.engine.state import derive_key
from stockpot.errors import ComponentError
from stockpot.values import Json, dumps, loads

_PASSED_ON = ("PATH", "LANG", "SYSTEMROOT", "SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "PYTHONPATH")


async def send_to(urls: list[str], title: str, message: str, level: str, ctx: Context) -> None:
    """To those that have not taken it in an earlier attempt."""
    taken = await ctx._notes()
    owed: dict[str, dict[str, str]] = {}
    for place, url in enumerate(urls, 1):
        # A URL is a credential, so a note has only its digest, and a message its place and its scheme.
        digest, scheme = derive_key(ctx.idempotency_key, url), url.partition("://")[0][:20]
        if digest not in taken:
            owed.setdefault(
                digest, {"url": url, "name": f"`to` number {place} ({scheme if '://' in url else 'no scheme'})"}
            )
    if not owed:
        return
    request = {"to": owed, "title": title, "message": message, "level": level}
    policy = {"allow": ctx.egress_policy.as_setting(), "proxy": ctx.egress_policy.proxy}
    reported = await _run_sender(request | policy, ctx)
    if failures := [reported[digest] for digest in owed if reported[digest]]:
        # While any may yet take it, the attempt is worth repeating.
        foremost = max(failures, key=lambda failure: failure["retry"])
        raise ComponentError(
            " ".join(each["message"] for each in failures), code=foremost["code"], retry=foremost["retry"]
        )


async def _run_sender(request: dict[str, Json], ctx: Context) -> dict[str, Json]:
    """Each recipient's failure, or None."""
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", f"{__package__}.sender"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
        env={name: os.environ[name] for name in _PASSED_ON if name in os.environ},
    )
    assert process.stdin
    assert process.stdout
    process.stdin.write(dumps(request).encode())
    process.stdin.close()
    listening = asyncio.create_task(_note_each(process.stdout, ctx))
    try:
        await asyncio.shield(listening)
        await process.wait()
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
        reported = await listening  # what was taken just before a timeout is noted too
    if len(reported) < len(request["to"]):
        raise ComponentError(f"Apprise ended with status {process.returncode}.", code="notify_failed", retry=True)
    return reported


async def _note_each(lines: asyncio.StreamReader, ctx: Context) -> dict[str, Json]:
    reported = {}
    async for line in lines:
        digest, failure = loads(line)
        reported[digest] = failure
        if failure is None:
            await ctx._note(digest, True)
    return reported
