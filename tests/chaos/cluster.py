"""The deployment under the drill: its processes, and the proxies through which two of them reach the servers.

Use it from the main thread: a child is killed when the thread that started it ends.
"""

import itertools
import json
import signal
import sys
from contextlib import ExitStack, contextmanager

import httpx

from tests.chaos.database import Database
from tests.chaos.script import LINKS, WORKERS
from tests.support import tcp_proxy
from tests.support.api import keyless
from tests.support.deployment import DEFAULT_BUFFER, Deployment, free_port
from tests.support.waiting import eventually

HISTORY_EVENTS = 30
_READY = {
    "postgres": "ready to accept connections",
    **dict.fromkeys(WORKERS, "Working on"),
    **dict.fromkeys(LINKS, tcp_proxy.READY),
}
# A `process` turn is lost with its lease, so the lease outlasts any outage.
_FLEET = {
    "backends": {"python": {"adapter": "process", "command": [sys.executable, "-I", "-S", "-"], "capacity": 8}},
    "providers": {"local": {"kind": "local", "capacity": 8}},
    "timing": {"lease": "5m", "start": "1m"},
}


class Cluster:
    def __init__(self, deployment, database, release):
        self.api = deployment.api
        self.processes = {}
        self.release = release
        """The variables that choose the code of the gateways and workers started from now on."""
        self._deployment, self._database = deployment, database
        self._ports = {link: free_port() for link in LINKS}
        self._numbers = itertools.count(1)
        self._continued_before_losses = 0

    def start(self, name):
        deployment = self._deployment
        log = deployment.folder / f"{name.replace(' ', '-')}-{next(self._numbers):03}.log"
        if name == "postgres":
            process = self._database.start(log)
        elif name in LINKS:
            upstream = self._database.socket if name.endswith("postgres") else deployment.server.port
            process = tcp_proxy.start_proxy(self._ports[name], upstream, log)
        elif name == "temporal":
            deployment.start_temporal()
            deployment.server.log.rename(log)
            process = deployment.server.process
        else:
            arguments = ("gateway", "--port", str(deployment.port)) if name == "gateway" else ("worker",)
            process = deployment.spawn(*arguments, **self.release, **self._routes_of(name))
            process.log = process.log.rename(log)
        self.processes[name] = process

    def is_ready(self, name):
        if name != "gateway":
            return name == "temporal" or _READY[name] in self.processes[name].log.read_text()
        try:
            return keyless.get(f"{self._deployment.url}/healthz", timeout=2).is_success
        except httpx.TransportError:
            return False

    def send_signal(self, name, number):
        (self._database if name == "postgres" else self.processes[name]).send_signal(number)

    def kill(self, name):
        self.send_signal(name, signal.SIGKILL)
        self.processes[name].wait()

    def lose_temporal(self):
        self._continued_before_losses = self.count_continued()
        self.kill("temporal")
        for file in self._deployment.folder.glob("temporal.db*"):
            file.unlink()

    def operate(self, *arguments):
        """Starts an operator's command, with the present code."""
        return self._deployment.spawn(*arguments)

    def count_workflows(self, status):
        query = f"ExecutionStatus = '{status}'"
        counted = self._deployment.temporal("workflow", "count", "--query", query, "--output", "json")
        return int(json.loads(counted).get("count", 0))

    def count_continued(self):
        return self._continued_before_losses + self.count_workflows("ContinuedAsNew")

    def count_schedules(self):
        return len(json.loads(self._deployment.temporal("schedule", "list", "--output", "json")))

    def close(self):
        for name in LINKS & self.processes.keys():
            self.kill(name)

    def _routes_of(self, name):
        if f"{name} to postgres" not in LINKS:
            return {}
        postgres, temporal = (f"127.0.0.1:{self._ports[f'{name} to {server}']}" for server in ("postgres", "temporal"))
        return {"STOCKPOT_DATABASE_URL": f"postgresql://postgres@{postgres}/postgres", "TEMPORAL_ADDRESS": temporal}


@contextmanager
def cluster_in(folder, release, variables):
    """It starts on the code that `release` chooses, and every process of Stockpot gets the `variables`."""
    backends = folder / "backends.json"
    backends.write_text(json.dumps(_FLEET))
    with ExitStack() as stack:
        database = Database()
        stack.callback(database.close)
        deployment = Deployment(folder, database_url=database.url, history_events=HISTORY_EVENTS, backends=backends)
        deployment.environment |= variables
        deployment.configure_temporal(DEFAULT_BUFFER)
        stack.push(deployment)
        cluster = Cluster(deployment, database, release)
        stack.callback(cluster.close)
        for names in (("postgres", "temporal", *LINKS), (*WORKERS, "gateway")):
            for name in names:
                cluster.start(name)
            for name in names:
                _await(cluster, name)
        yield cluster


def _await(cluster, name):
    process = cluster.processes[name]
    eventually(lambda: process.poll() is not None or cluster.is_ready(name), timeout=180)
    assert process.poll() is None, f"{name} did not start: {process.log.read_text()}"
