"""Agent runs through the API."""

from tests.support.api import expect
from tests.support.waiting import eventually

UNCONFINED = {"sandbox": "danger-full-access", "network": True}


def spec(backend="codex", policy=None, **more):
    return {
        "tenantId": "default",
        "projectId": "kitchen",
        "providerId": "local",
        "backendProfile": backend,
        "workspaceRef": {"kind": "empty"},
        "executionPolicy": ({} if backend == "codex" else UNCONFINED) | (policy or {}),
        "traceSink": None,
        **more,
    }


def create(api, *arguments, **more):
    return expect(201, api.post("/runs", json=spec(*arguments, **more)))["id"]


def events_like(api, id, type, **fields):
    return [event for event in api.events(id, type) if fields.items() <= event.items()]


def next_event(api, id, type, **fields):
    return eventually(lambda: events_like(api, id, type, **fields))[0]


def take_turn(api, id, text, **more):
    """Gives its `terminal_status`."""
    return next_event(api, id, "terminal_status", commandId=api.command(id, "turn", text=text, **more)["id"])


def settled(api, id, command):
    def state():
        found = api.json(f"/runs/{id}/commands/{command['id']}")
        return found["state"] not in ("accepted", "delivered") and found

    return eventually(state)


def printed(api, id):
    return "".join(event["text"] for event in api.events(id, "command_output"))


def runner_of(api, id):
    return api.run(id)["runners"][-1]["place"]
