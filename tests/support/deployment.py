"""Stockpot as it is deployed: a real Temporal server, with gateways and workers as processes of their own."""

import itertools
import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import httpx
import psutil

from cli.ports import listen, port_of
from cli.temporal_server import temporal_program, temporal_server
from stockpot.apart.parent import die_with_parent
from stockpot.errors import BadValue
from stockpot.process.settings import Settings
from stockpot.store import keys
from stockpot.store.database import Store
from tests.support.api import Api, keyless
from tests.support.forked import Forked, run_forked
from tests.support.waiting import eventually

STOCKPOT = str(Path(sys.executable).with_name("stockpot"))
COMPONENTS = str(Path(__file__).with_name("components.py"))
KEY = "key-for-tests"
DEFAULT_BUFFER = "history.maximumBufferedEventsBatch=100"


def _own_ports():
    """A test process makes a range of ports its own by holding the first of them."""
    for first in range(2_000, 10_000, 200):
        with suppress(BadValue), listen(first, ""):
            yield from itertools.cycle(range(first + 1, first + 200))


_ports = _own_ports()


def free_port():
    """No other test is given it, and the system does not hand it out."""
    while True:
        with suppress(BadValue), listen(next(_ports), "") as listener:
            return port_of(listener)


def clean_environment(home, **variables):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("STOCKPOT_", "TEMPORAL_"))}
    return {**inherited, "XDG_STATE_HOME": str(home / "state"), "NO_COLOR": "1", **variables}


def answers(url):
    try:
        return keyless.get(url).status_code == 200
    except httpx.TransportError:
        return False


class Deployment:
    def __init__(self, folder, *, forks=False, **settings):
        """With `forks`, its processes of this version start in a fraction of the time, as `forked.py` describes."""
        self.folder, self.forks = folder, forks
        self.port, self._temporal_port = free_port(), free_port()
        self.url, self.address = f"http://127.0.0.1:{self.port}", f"127.0.0.1:{self._temporal_port}"
        self.data = folder / "data"
        own = {"data": self.data, "api_key": KEY, "public_url": self.url, "egress_allow": "127.0.0.1"} | settings
        variables = {f"STOCKPOT_{name.upper()}": str(value) for name, value in own.items()}
        self.environment = clean_environment(folder, TEMPORAL_ADDRESS=self.address, STOCKPOT_URL=self.url, **variables)
        self.api = Api(self.url, KEY)
        self._processes = []
        self.server, self._temporal, self._temporal_program = None, ExitStack(), None

    def __enter__(self):
        try:
            self.start_temporal()
            self.worker = self.start_worker(wait=False)
            self.gateway = self.start_gateway(self.port)
            self._await_worker(self.worker)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._stop_runners()
        for process in self._processes:
            self.kill(process)
        if self.server:
            self.kill(self.server.process)
        self._temporal.close()
        self.api.close()

    def _stop_runners(self):
        """They outlive whoever started them. Each holds its log in our folder open, which is how they are known."""
        logs = str(self.data / "logs")
        for process in psutil.process_iter() if Path(logs).exists() else ():
            with suppress(psutil.Error, OSError):
                if str(Path(f"/proc/{process.pid}/fd/1").readlink()).startswith(logs):
                    process.terminate()

    def configure_temporal(self, setting):
        """One `key=value` of its dynamic configuration, from its next start on."""
        program = self._temporal_program = self.folder / "configured-temporal"
        program.write_text(f'#!/bin/sh\nexec "{temporal_program()}" "$@" --dynamic-config-value {setting}\n')
        program.chmod(0o755)

    def start_temporal(self):
        self.server = self._temporal.enter_context(
            temporal_server(self.folder, self._temporal_port, None, self._temporal_program)
        )
        self.server.wait_until_listening()

    def back_up_temporal(self):
        backup = self.folder / "temporal-backup.db"
        with closing(sqlite3.connect(self.folder / "temporal.db")) as database:
            database.execute("VACUUM INTO ?", [str(backup)])
        return backup

    def lose_temporal(self, *, back_to=None):
        self.kill(self.server.process)
        for file in self.folder.glob("temporal.db*"):
            file.unlink()
        if back_to:
            back_to.rename(self.folder / "temporal.db")
        self.start_temporal()

    def start_gateway(self, port, **variables):
        process = self.spawn("gateway", "--port", str(port), **variables)
        eventually(lambda: self._alive(process) and answers(f"http://127.0.0.1:{port}/readyz"))
        return process

    def start_worker(self, *arguments, wait=True, **variables):
        process = self.spawn("worker", *(arguments or ("--components", COMPONENTS)), **variables)
        if wait:
            self._await_worker(process)
        return process

    def _await_worker(self, process):
        eventually(lambda: self._alive(process) and "Working on" in process.log.read_text())

    def _alive(self, process):
        assert process.poll() is None, process.log.read_text()
        return True

    def spawn(self, *arguments, **variables):
        log = self.folder / f"{arguments[0]}-{len(self._processes)}.log"
        command, place = [STOCKPOT, *arguments], {"env": self.environment | variables, "cwd": self.folder}
        with log.open("w") as output:
            if self._can_fork(place["env"]):
                process = Forked(command, **place, stdout=log, stderr=log)
            else:
                process = subprocess.Popen(command, **place, stdout=output, stderr=output, preexec_fn=die_with_parent)
        process.log = log
        self._processes.append(process)
        return process

    def _can_fork(self, environment):
        """Python reads its own variables only as it starts."""
        own = (name for name in environment if name.startswith("PYTHON"))
        return self.forks and all(environment[name] == os.environ.get(name) for name in own)

    def kill(self, process):
        process.kill()
        process.wait()

    @contextmanager
    def frozen(self, process):
        """It is stopped under the write lock: had it been in a write itself, SQLite would let nobody else in."""

        def stop(_db):
            process.send_signal(signal.SIGSTOP)
            eventually(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)

        try:
            self.write(stop)
            yield
        finally:
            process.send_signal(signal.SIGCONT)

    def logs(self):
        return "".join(process.log.read_text() for process in self._processes)

    def cli(self, *arguments, stdin="", **variables):
        command, environment = [STOCKPOT, *map(str, arguments)], self.environment | variables
        if self._can_fork(environment):
            return run_forked(command, env=environment, cwd=self.folder, input=stdin)
        return subprocess.run(command, env=environment, cwd=self.folder, input=stdin, capture_output=True, text=True)

    def api_for(self, tenant, name="unnamed", scope="admin"):
        key = keys.new_key()
        self.write(keys.add, tenant, name, key, scope)
        return Api(self.url, key)

    def write(self, query, *arguments):
        """A transaction in its store."""
        url = self.environment.get("STOCKPOT_DATABASE_URL") or None
        with closing(Store(Settings(data=self.data, database_url=url).database)) as store:
            return store.dialect.write(lambda db: query(db, *arguments))

    def temporal(self, *arguments):
        done = subprocess.run([temporal_program(), *arguments], env=self.environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def history(self, id, *more):
        """The events of the run's latest execution."""
        return json.loads(self.temporal("workflow", "show", "--workflow-id", id, "--output", "json", *more))["events"]

    def signal(self, id, body):
        self.temporal("workflow", "signal", "--workflow-id", id, "--name", "resume", "--input", json.dumps(body))

    def describe(self, id):
        return json.loads(self.temporal("workflow", "describe", "--workflow-id", id, "--output", "json"))


def attributes(history, kind):
    """Of the events of one kind, such as `activityTaskScheduled`."""
    return [event[f"{kind}EventAttributes"] for event in history if f"{kind}EventAttributes" in event]
