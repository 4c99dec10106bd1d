"""Serves the app on a socket, for as long as a block lasts."""

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn

from gateway.app import create_app
from gateway.observing import Observed
from stockpot.process.memory import settle
from stockpot.process.services import Services

# Longer than clients and proxies keep an idle connection, so that none is closed just as a request sets out on it.
_KEEP_ALIVE = 95


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Whoever started the server decides when it stops."""
        yield


@asynccontextmanager
async def serving(services: Services, listener: socket.socket) -> AsyncIterator[None]:
    app = create_app(services)
    observed = Observed(app, services.telemetry)
    # No access log: a callback's URL holds its token.
    config = uvicorn.Config(
        observed, log_config=None, access_log=False, timeout_graceful_shutdown=5, timeout_keep_alive=_KEEP_ALIVE
    )
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        while not server.started:
            if (await asyncio.wait([task], timeout=0.01))[0]:
                task.result()
                raise RuntimeError("The gateway stopped while starting.")
        settle()
        yield
    finally:
        app.state.watcher.close()
        server.should_exit = True
        await task
