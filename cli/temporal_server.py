"""Embedded Temporal: the real server and its Web UI, as a child process on a SQLite file."""

import os
import shutil
import socket
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cli.ports import LOOPBACK
from stockpot.apart.parent import die_with_parent
from stockpot.errors import Unavailable

_START_PATIENCE = 60
# Temporal drops a workflow task behind which more events pile up, by default 100, and the run must then read all its
# records again. Each call that ends brings two events.
_BUFFERED_EVENTS = "history.maximumBufferedEventsBatch=1000"
# Each call that ends, and each signal, waits for a look at this queue. The default of 20 a second makes that 50 ms.
_LOOKS_A_SECOND = "history.transferProcessorMaxPollRPS=500"
# Its heap is small, so Go's collector would run all the time. Near the limit it does so again.
_FEWER_COLLECTIONS = {"GOGC": "400", "GOMEMLIMIT": "1GiB"}


@dataclass(frozen=True)
class TemporalServer:
    process: subprocess.Popen[bytes]
    port: int
    log: Path

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self.port}"

    def check(self) -> None:
        if self.process.poll() is not None:
            last_words = self.log.read_text(errors="replace").strip()[-600:]
            raise Unavailable(f"Temporal stopped with status {self.process.returncode}. From {self.log}:\n{last_words}")

    def wait_until_listening(self) -> None:
        deadline = time.monotonic() + _START_PATIENCE
        while time.monotonic() < deadline:
            self.check()
            with socket.socket() as probe:
                # The banner comes once the namespace exists, which is later than the port opens.
                if b"Server:" in self.log.read_bytes() and probe.connect_ex((LOOPBACK, self.port)) == 0:
                    return
            time.sleep(0.02)
        raise Unavailable(f"Temporal did not start within {_START_PATIENCE} s. See {self.log}.")


def temporal_program(chosen: Path | None = None) -> str:
    beside_us = os.pathsep.join([sysconfig.get_path("scripts"), str(Path(sys.argv[0]).parent)])
    found = shutil.which(chosen) if chosen else shutil.which("temporal", path=beside_us) or shutil.which("temporal")
    if found is None:
        raise Unavailable(f"The program `{chosen or 'temporal'}` was not found. Set STOCKPOT_TEMPORAL_BIN to its path.")
    return found


@contextmanager
def temporal_server(
    data: Path, port: int, ui_port: int | None, program: Path | None = None
) -> Iterator[TemporalServer]:
    """Starts it without waiting for it, so that the caller can do its own starting meanwhile."""
    command = [temporal_program(program), "server", "start-dev", "--ip", LOOPBACK, "--port", str(port)]
    command += [
        "--db-filename",
        str(data / "temporal.db"),
        "--sqlite-pragma",
        "journal_mode=WAL",
        "--log-level",
        "error",
        "--dynamic-config-value",
        _BUFFERED_EVENTS,
        "--dynamic-config-value",
        _LOOKS_A_SECOND,
    ]
    command += ["--headless"] if ui_port is None else ["--ui-port", str(ui_port), "--ui-disable-news-fetch"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("TEMPORAL_", "STOCKPOT_"))}
    log = data / "temporal.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env={**_FEWER_COLLECTIONS, **environment},
            start_new_session=True,  # Ctrl-C must reach us first: the worker needs the server in order to stop
            preexec_fn=die_with_parent,
        )
    try:
        yield TemporalServer(process, port, log)
    finally:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
