"""A service that answers `/N` with N, in a process of its own so that it does not slow the side that measures."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from starlette.responses import JSONResponse
from starlette.types import Receive, Scope, Send

from cli.temporal_server import die_with_parent
from tests.support.deployment import answers, free_port
from tests.support.waiting import eventually


async def app(scope: Scope, receive: Receive, send: Send) -> None:
    await JSONResponse(int(scope["path"][1:]))(scope, receive, send)


@contextmanager
def service() -> Iterator[str]:
    port = free_port()
    options = ["--port", str(port), "--log-level", "error", "--lifespan", "off"]
    command = [sys.executable, "-m", "uvicorn", f"{__name__}:app", *options]
    with subprocess.Popen(command, preexec_fn=die_with_parent) as process:
        try:
            eventually(lambda: answers(f"http://127.0.0.1:{port}/0"))
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()
