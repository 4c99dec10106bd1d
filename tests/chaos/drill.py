"""Plays a seed's script against a deployment, and fills the ledger."""

import json
import time
from collections import deque
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from tests.chaos.cluster import cluster_in
from tests.chaos.ledger import Ledger, Run
from tests.chaos.outside import Outside
from tests.chaos.script import PROCESSES, kills_for, orders_for
from tests.support.api import ENDED

RECIPES = Path(__file__).with_name("recipes")
_OPEN_ORDERS = 30
_TICK = 0.05


def drill(seed, runs, folder, limit):
    """`limit` is the seconds within which everything must have ended."""
    ledger = Ledger(orders_for(seed, runs))
    try:
        with cluster_in(folder) as cluster, closing(Outside(seed, ledger, cluster.api)) as outside:
            for name in ("audit", "invoice", "order"):
                cluster.api.push(name, (RECIPES / f"{name}.yaml").read_text())
            deadline = time.monotonic() + limit
            _play(cluster, outside, ledger, kills_for(seed, runs), deadline)
            _settle(cluster, outside, deadline)
            ledger.runs = [_read(cluster.api, run) for run in _listed(cluster.api)]
            ledger.crashes = cluster.crashes
            ledger.open_workflows = cluster.count_workflows("Running")
            ledger.continued_as_new = cluster.count_workflows("ContinuedAsNew")
    finally:
        (folder / "ledger.json").write_text(json.dumps(asdict(ledger), indent=1))
    return ledger


def _play(cluster, outside, ledger, kills, deadline):
    orders, kills, elapsed = deque(ledger.orders), deque(kills), 0
    while (orders or kills or cluster.up != set(PROCESSES)) and time.monotonic() < deadline:
        # The script waits for a slow machine, or the kills would be over while most of the work was still queued.
        if outside.open_orders < _OPEN_ORDERS or not orders:
            elapsed += _TICK
        while orders and orders[0].at <= elapsed:
            outside.place(orders.popleft())
        # A process that is still starting has no work to lose, so its kill waits.
        if kills and kills[0].at <= elapsed and kills[0].process in cluster.up:
            kill = kills.popleft()
            cluster.kill(kill.process, kill.downtime)
            ledger.kills.append((kill.process, time.time()))
        cluster.supervise()
        time.sleep(_TICK)


def _settle(cluster, outside, deadline):
    while time.monotonic() < deadline:
        cluster.supervise()
        is_quiet = cluster.up == set(PROCESSES) and outside.is_idle and not cluster.count_workflows("Running")
        if is_quiet and all(run["status"] in ENDED for run in _listed(cluster.api)):
            return
        time.sleep(1)


def _listed(api):
    page = api.json("/runs", limit=500)
    yield from page["runs"]
    while page["nextCursor"]:
        page = api.json("/runs", limit=500, cursor=page["nextCursor"])
        yield from page["runs"]


def _read(api, run):
    log = api.json(f"/runs/{run['id']}/events", limit=10_000)
    shown = {name: run[name] for name in ("id", "recipe", "input", "status", "output", "error")}
    return Run(**shown, parent=run["parentRunId"], last_seq=log["lastSeq"], events=log["events"])
