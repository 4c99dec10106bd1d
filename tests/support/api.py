"""The HTTP API as an outside program sees it: plain JSON, with none of the project's own models."""

import json

import httpx

from stockpot.language.document import load
from tests.support.waiting import eventually

ENDED = ("completed", "failed", "canceled")

# httpx's own functions give up after 5 s, and load the system's certificates for each request.
keyless = httpx.Client(timeout=70, trust_env=False, limits=httpx.Limits(max_keepalive_connections=0))


class Api(httpx.Client):
    def __init__(self, url, key):
        super().__init__(
            base_url=f"{url}/api/v1", headers={"Authorization": f"Bearer {key}"}, timeout=70, trust_env=False
        )
        self.url, self.key = url, key

    def json(self, path, **params):
        return expect(200, self.get(path, params=params))

    def push(self, name, recipe):
        return expect(
            200, self.put(f"/recipes/{name}", content=recipe if isinstance(recipe, str) else json.dumps(recipe))
        )

    def start(self, recipe, input=None, **more):
        """`recipe` is a stored name, YAML or a dict."""
        recipe = load(recipe).value if isinstance(recipe, str) and ":" in recipe else recipe
        return expect(201, self.post("/runs", json={"recipe": recipe, "input": input or {}, **more}))["id"]

    def run(self, id):
        return self.json(f"/runs/{id}")

    def node(self, id, path):
        return self.json(f"/runs/{id}/nodes/{path}")

    def until(self, id, condition, timeout=60):
        last = None

        def holds():
            nonlocal last
            last = self.run(id)
            return condition(last)

        try:
            eventually(holds, timeout)
        except AssertionError:
            raise AssertionError(f"the run never got there: {str(last)[:3000]}") from None
        return last

    def ended(self, id, timeout=60):
        return self.until(id, lambda run: run["status"] in ENDED, timeout)

    def paused(self, id, waits=1):
        run = self.until(
            id, lambda run: run["status"] in ENDED or (run["status"] == "paused" and len(run["waits"]) == waits)
        )
        assert run["status"] == "paused", run
        return run

    def finish(self, recipe, input=None):
        return self.ended(self.start(recipe, input))

    def output(self, recipe, input=None):
        run = self.finish(recipe, input)
        assert run["status"] == "completed", run["error"]
        return run["output"]

    def events(self, id, type=None):
        events = []
        while page := self.json(f"/runs/{id}/events", afterSeq=len(events), limit=5000)["events"]:
            events += page
        assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
        return [event for event in events if type in (None, event["type"])]

    def command(self, id, type, **payload):
        return expect(202, self.post(f"/runs/{id}/commands", json={"type": type, "payload": payload}))

    def cancel_all(self):
        """Runs that are left open keep the reconciler and the scheduler busy through all later tests."""
        for status in ("pending", "running", "paused"):
            for run in self.json("/runs", status=status, limit=200)["runs"]:
                self.post(f"/runs/{run['id']}/commands", json={"type": "cancel"})

    def call_back(self, task_id, **body):
        """With the API key, so by `task_id` alone."""
        return expect(200, self.post(f"{self.url}/workflows/resume", json={"task_id": task_id, **body}))["status"]


def expect(status, response):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def post(url, body):
    """As a service with no key would."""
    return keyless.post(url, json=body)


def statuses(run):
    return {id: node["status"] for id, node in run["nodes"].items()}
