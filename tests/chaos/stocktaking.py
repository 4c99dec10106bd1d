"""Reads what the API and Temporal show when the faults are over."""

from collections import defaultdict

import httpx

from tests.chaos.ledger import Run
from tests.support.waiting import eventually


def has_all_ended(cluster):
    api = cluster.api
    if any(
        _get(api, "/runs", status=status, limit=1, brief=True)["runs"] for status in ("pending", "running", "paused")
    ):
        return False
    if _get(api, "/deliveries", state="pending", limit=1)["deliveries"]:
        return False
    return not cluster.count_workflows("Running") and cluster.count_schedules() > 0


def take_stock(cluster, ledger):
    api, deliveries = cluster.api, defaultdict(list)
    for delivery in _listed(api, "deliveries"):
        deliveries[delivery["runId"]].append(delivery["state"])
    ledger.runs = [_read(api, run, deliveries[run["id"]]) for run in _listed(api, "runs")]
    for command in ledger.commands:
        if command.id:
            command.state = _get(api, f"/runs/{command.run}/commands/{command.id}").get("state")
    ledger.signing_secret = _get(api, "/deliveries/signing-secret")["secret"]
    for entry in _get(api, "/state", recipe="memory", key="counter").get("state", []):
        ledger.counter = entry["value"]
    for caller in {order.caller for order in ledger.orders if order.kind == "desk"}:
        for entry in _get(api, "/state", recipe="desk", key=f"conversation:{caller}").get("state", []):
            ledger.memories[caller] = entry["value"]
    ledger.open_workflows = cluster.count_workflows("Running")
    ledger.continued_as_new = cluster.count_continued()
    ledger.schedules = cluster.count_schedules()


def _get(api, path, **params):
    """The gateway may still be finding its way back to the servers."""

    def answer():
        try:
            reply = api.get(path, params=params)
        except httpx.TransportError:
            return None
        return None if reply.is_server_error or reply.status_code == 429 else reply

    return eventually(answer, timeout=180).json()


def _listed(api, things):
    page = _get(api, f"/{things}", limit=500)
    yield from page[things]
    while page["nextCursor"]:
        page = _get(api, f"/{things}", limit=500, cursor=page["nextCursor"])
        yield from page[things]


def _read(api, run, deliveries):
    log = _get(api, f"/runs/{run['id']}/events", limit=10_000)
    saved = _get(api, f"/runs/{run['id']}/checkpoints")["checkpoints"] if run["recipe"] == "checkpoint" else []
    return Run(
        **{name: run[name] for name in ("id", "recipe", "input", "status", "output", "error", "attempt")},
        parent=run["parentRunId"],
        restored_from=run["restoredFrom"],
        last_seq=log["lastSeq"],
        events=log["events"],
        checkpoints=[checkpoint["label"] for checkpoint in saved],
        deliveries=deliveries,
        cleanup_errors=[error["nodeId"] for error in run.get("cleanupErrors", [])],
    )
