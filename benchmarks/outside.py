"""A service that answers `/N` with N, and `/object/N` with `{"value": N}`.

It has a process of its own, so that it does not slow the side that measures.
"""

import resource
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from starlette.responses import JSONResponse
from starlette.types import Receive, Scope, Send

from stockpot.apart.parent import die_with_parent
from tests.support.deployment import answers, free_port
from tests.support.waiting import eventually


async def app(scope: Scope, receive: Receive, send: Send) -> None:
    shape, _, number = scope["path"].rpartition("/")
    await JSONResponse({"value": int(number)} if shape == "/object" else int(number))(scope, receive, send)


def _prepare() -> None:
    die_with_parent()
    # n8n opens a connection for each item at once, which is more than the usual limit of 1,024 files.
    now, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(now, min(most, 10_000)), most))


@contextmanager
def service() -> Iterator[str]:
    port = free_port()
    options = ["--port", str(port), "--log-level", "error", "--lifespan", "off"]
    command = [sys.executable, "-m", "uvicorn", f"{__name__}:app", *options]
    with subprocess.Popen(command, preexec_fn=_prepare) as process:
        try:
            eventually(lambda: answers(f"http://127.0.0.1:{port}/0"))
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()
