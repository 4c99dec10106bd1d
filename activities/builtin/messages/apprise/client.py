"""Sends a notification through Apprise, in a process of its own.

Apprise opens its own sockets, in many libraries. In a separate process one audit hook can hold all of them to the
egress policy, and a timeout can really stop them.
"""

import asyncio
import os
import sys

from stockpot.egress_policy import Policy
from stockpot.errors import ComponentError
from stockpot.values import dumps, loads

_PASSED_ON = ("PATH", "LANG", "SYSTEMROOT", "SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "PYTHONPATH")


async def send_to(urls: list[str], title: str, message: str, level: str, policy: Policy) -> None:
    request = {"urls": urls, "title": title, "message": message, "level": level, "allow": policy.as_setting()}
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", f"{__package__}.sender"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
        env={name: os.environ[name] for name in _PASSED_ON if name in os.environ},
    )
    try:
        output, _ = await process.communicate(dumps(request).encode())
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        raise ComponentError(f"Apprise ended with status {process.returncode}.", code="notify_failed", retry=True)
    if failure := loads(output):
        raise ComponentError(failure["message"], code=failure["code"], retry=failure["retry"])
