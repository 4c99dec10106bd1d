"""The deployment under the drill, and a supervisor that starts again whatever has died.

Use it from the main thread: a child is killed when the thread that started it ends.
"""

import itertools
import json
import time
from contextlib import ExitStack, contextmanager

from tests.chaos.database import Database
from tests.chaos.script import PROCESSES
from tests.support.deployment import Deployment, answers
from tests.support.waiting import eventually

HISTORY_EVENTS = 30
_READY = {"worker-1": "Working on", "worker-2": "Working on", "postgres": "ready to accept connections"}


class Cluster:
    def __init__(self, deployment, database, postmaster):
        self.api = deployment.api
        self.crashes = []
        self._deployment, self._database = deployment, database
        self._numbers = itertools.count(1)
        self._down_until = {}
        self._processes = {
            "worker-1": deployment.worker,
            "worker-2": deployment.start_worker(),
            "gateway": deployment.gateway,
            "temporal": deployment.server.process,
            "postgres": postmaster,
        }
        self.up = set(PROCESSES)

    def kill(self, name, downtime):
        if name == "postgres":
            self._database.kill()
        else:
            self._deployment.kill(self._processes[name])
        self.up.remove(name)
        self._down_until[name] = time.monotonic() + downtime

    def supervise(self):
        for name, process in self._processes.items():
            if process.poll() is None:
                if name not in self.up and self._is_ready(name):
                    self.up.add(name)
            elif name in self.up:
                self.up.remove(name)
                self.crashes.append(f"{name} ended with status {process.returncode}")
            elif time.monotonic() >= self._down_until.get(name, 0):
                # Also one that gave up on starting because something that it needs was down.
                self._processes[name] = self._start(name)

    def count_workflows(self, status):
        query = f"ExecutionStatus = '{status}'"
        counted = self._deployment.temporal("workflow", "count", "--query", query, "--output", "json")
        return int(json.loads(counted).get("count", 0))

    def _start(self, name):
        deployment = self._deployment
        match name:
            case "postgres":
                return self._database.start(deployment.folder / f"postgres-{next(self._numbers)}.log")
            case "temporal":
                deployment.server.log.rename(deployment.folder / f"temporal-{next(self._numbers)}.log")
                deployment.start_temporal()
                return deployment.server.process
            case "gateway":
                return deployment.spawn("gateway", "--port", str(deployment.port))
            case _:
                return deployment.start_worker(wait=False)

    def _is_ready(self, name):
        if name == "gateway":
            return answers(f"{self._deployment.url}/healthz")
        return name == "temporal" or _READY[name] in self._processes[name].log.read_text()


@contextmanager
def cluster_in(folder):
    with ExitStack() as stack:
        database = Database()
        stack.callback(database.close)
        postmaster = database.start(folder / "postgres-0.log")
        eventually(lambda: _READY["postgres"] in postmaster.log.read_text())
        deployment = stack.enter_context(Deployment(folder, database_url=database.url, history_events=HISTORY_EVENTS))
        yield Cluster(deployment, database, postmaster)
