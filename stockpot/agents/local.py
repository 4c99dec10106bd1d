"""Starts a runner as a process on this machine."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from stockpot.process.private_files import open_private

Place = dict[str, str | int]
"""Where a runner is, for people who want to look."""

# Nothing else is passed on: the starter's environment may hold the database's URL or the master key.
_PASSED_ON = ("PATH", "LANG", "LC_ALL", "TMPDIR", "PYTHONPATH", "SSL_CERT_FILE", "SSL_CERT_DIR")


def start_process(runner_id: str, url: str, token: str, logs: Path) -> tuple[Place, subprocess.Popen[bytes]]:
    """The runner is in a session of its own, and outlives whoever started it."""
    logs.mkdir(parents=True, exist_ok=True)
    log, folder = logs / f"runner-{runner_id}.log", tempfile.mkdtemp(prefix="stockpot-runner-")
    with open_private(log) as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "runner", "--folder", folder],
            cwd=folder,
            env={name: os.environ[name] for name in _PASSED_ON if name in os.environ},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    if process.stdin:
        with process.stdin as pipe:  # not in the arguments or the environment, which other processes can read
            pipe.write(json.dumps({"url": url, "token": token}).encode())
    threading.Thread(target=process.wait, daemon=True).start()
    return {"pid": process.pid, "folder": folder, "logPath": str(log)}, process
