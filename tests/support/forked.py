"""Starts `stockpot` as a fork of a process that has its imports behind it, which are nearly all that a start costs.

It is a process of its own, to be signalled and killed like any. But all forks have one hash seed and the same modules
loaded, and they exit without Python's shutdown. A test that is about one of those starts the real command.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "tests.support.warmed"])


class Forked:
    """As much of `subprocess.Popen` as the tests use. The three streams are the paths of files."""

    def __init__(self, command, *, env, cwd, stdin=os.devnull, stdout, stderr):
        self.args = command
        self._process = _FORKS.Process(target=_become, args=(command, env, cwd, (stdin, stdout, stderr)), daemon=True)
        self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def run_forked(command, *, env, cwd, input):
    with tempfile.TemporaryDirectory() as folder:
        stdin, stdout, stderr = (Path(folder) / name for name in ("in", "out", "err"))
        stdin.write_text(input)
        status = Forked(command, env=env, cwd=cwd, stdin=stdin, stdout=stdout, stderr=stderr).wait()
        return subprocess.CompletedProcess(command, status, stdout.read_text(), stderr.read_text())


def _become(command, environment, folder, streams):
    threading.Thread(target=_end_with_the_tests, daemon=True).start()
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND if number else os.O_RDONLY), number)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv, sys.stdin = list(map(str, command)), open(0)  # noqa: SIM115

    from cli.__main__ import launch

    launch()


def _end_with_the_tests():
    multiprocessing.parent_process().join()
    os._exit(1)
