"""The Compose file's commands, settings and health checks, as plain processes. Only addresses and paths are changed."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from cli.temporal_server import temporal_program, temporal_server
from stockpot.apart.parent import die_with_parent
from tests.support.api import Api, post
from tests.support.compose import load_compose
from tests.support.deployment import clean_environment, free_port
from tests.support.waiting import eventually

RECIPE = """
nodes:
  ask: {use: http, pending: {timeout: 1h}, with: {url: "{{ input.url }}", callback: true}}
  file: {use: export, after: ask, with: {filename: ballast.txt, content: "{{ input.ballast }}"}}
"""


class Container:
    def __init__(self, service, folder, places):
        self._service, self._folder = service, folder
        self._places = places | {"9464": str(free_port())}
        programs = [Path(sys.executable).parent, Path(temporal_program()).parent, os.environ["PATH"]]
        variables = {name: self._moved(value) for name, value in service["environment"].items()}
        self._environment = clean_environment(folder, PATH=os.pathsep.join(map(str, programs)), **variables)
        self.log = folder / f"{self._places['9464']}.log"

    def _moved(self, text):
        return re.sub("|".join(map(re.escape, self._places)), lambda found: self._places[found[0]], text)

    def start(self, cleanup):
        command = [self._moved(part) for part in (*self._service.get("entrypoint", ()), *self._service["command"])]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                command, env=self._environment, cwd=self._folder, stdout=log, stderr=log, preexec_fn=die_with_parent
            )
        cleanup.callback(self.process.wait)
        cleanup.callback(self.process.kill)
        return self

    def is_healthy(self):
        assert self.process.poll() is None, self.log.read_text()
        check = map(self._moved, self._service["healthcheck"]["test"][1:])
        return subprocess.run([*check], env=self._environment, capture_output=True).returncode == 0

    def assert_succeeds(self):
        assert self.process.wait(90) == 0, self.log.read_text()


def test_the_services_carry_a_run_to_its_end_and_stop_cleanly(tmp_path, postgres, service):
    port, temporal_port = free_port(), free_port()
    url = f"http://127.0.0.1:{port}"
    services = load_compose(STOCKPOT_PUBLIC_URL=url, STOCKPOT_EGRESS_ALLOW="127.0.0.1")["services"]
    settings = services["gateway"]["environment"]
    places = {
        settings["STOCKPOT_DATABASE_URL"]: postgres.new_database(),
        "/var/lib/stockpot": str(tmp_path / "volume"),
        "temporal:7233": f"127.0.0.1:{temporal_port}",
        "0.0.0.0": "127.0.0.1",
        url: url,
        "8080": str(port),
    }
    with ExitStack() as cleanup:

        def up(*names):
            return [Container(services[name], tmp_path, places).start(cleanup) for name in names]

        cleanup.enter_context(temporal_server(tmp_path, temporal_port, None)).wait_until_listening()
        for job in up("migrate", "temporal-namespace"):
            job.assert_succeeds()
        workers = ["worker"] * int(services["worker"]["deploy"]["replicas"])
        again, *running = up("temporal-namespace", "gateway", *workers)
        again.assert_succeeds()
        for container in running:
            eventually(container.is_healthy)
        api = cleanup.enter_context(Api(url, settings["STOCKPOT_API_KEY"]))

        ask = service.on("/ask", {"pending": True, "task_id": "t1"})
        id = api.start(RECIPE, {"url": ask, "ballast": "x" * 100_000})
        api.paused(id)
        post(service.requests[0].json["callback_url"], {"task_id": "t1", "result": 1})
        run = api.ended(id)

        assert run["status"] == "completed", run["error"]
        assert api.get(f"/files/{run['output']['id']}").text == "x" * 100_000
        assert len(running) == 3
        for container in running:
            container.process.terminate()
        for container in running:
            container.assert_succeeds()
            assert all(json.loads(line)["message"] for line in container.log.read_text().splitlines())
