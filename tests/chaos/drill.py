"""Plays a script against a deployment, and fills the ledger."""

import json
import time
from collections import deque
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path

from tests.chaos import stocktaking
from tests.chaos.cluster import cluster_in
from tests.chaos.customer import Customer
from tests.chaos.errands import see_through
from tests.chaos.faults import Faults
from tests.chaos.ledger import Ledger
from tests.chaos.moments import Moments
from tests.chaos.script import KINDS
from tests.chaos.supplier import Supplier
from tests.support.releases import first_release
from tests.support.seaweed import s3_bucket

RECIPES = Path(__file__).with_name("recipes")
_CHILDREN = ("audit", "invoice", "reserve", "refund")
_NEW = ("pager", *(name for name, kind in KINDS.items() if kind.is_new))
_OPEN_ORDERS = 40
_TICK = 0.05
_STANDSTILL = 300
_LAST_OUTAGE = 120  # seconds after giving up, so that the API is there to be read


def drill(script, folder, limit, *, s3=False):
    """`limit` is the seconds within which everything must have ended."""
    ledger = Ledger(script.orders)
    try:
        with ExitStack() as stack:
            release = first_release(folder / "first-release") if script.upgrades else {}
            bucket = stack.enter_context(s3_bucket(folder)) if s3 else None
            cluster = stack.enter_context(cluster_in(folder, release, bucket.variables if bucket else {}))
            names = sorted((file.stem for file in RECIPES.iterdir()), key=lambda name: name not in _CHILDREN)
            _push(cluster, [name for name in names if not (script.upgrades and name in _NEW)])
            moments = Moments(ledger)
            with closing(Supplier(script.seed, ledger, moments)) as supplier, closing(moments):
                _Director(script, ledger, cluster, moments, supplier).play(limit)
            stocktaking.take_stock(cluster, ledger)
            ledger.blobs_in_s3 = bucket.count() if bucket else None
    finally:
        (folder / "ledger.json").write_text(json.dumps(asdict(ledger), indent=1))
    return ledger


def _push(cluster, names):
    for name in names:
        cluster.api.push(name, (RECIPES / f"{name}.yaml").read_text())


class _Director:
    def __init__(self, script, ledger, cluster, moments, supplier):
        self._script, self._ledger, self._cluster = script, ledger, cluster
        self._moments, self._supplier, self._faults = moments, supplier, Faults(cluster, ledger)
        self._orders, self._coming, self._open = deque(script.orders), deque(script.faults), []
        self._began, self._clock = time.time(), 0

    def play(self, limit):
        while self._orders or self._coming or not self._is_over():
            if reason := self._reason_to_give_up(limit):
                left = f"{len(self._orders)} orders and {len(self._coming)} faults"
                self._ledger.mishaps.append(f"{reason}, with {left} still to come")
                break
            self._go_on()
            self._tick(1 if self._faults.is_calm and not (self._orders or self._coming) else _TICK)
        deadline = time.monotonic() + _LAST_OUTAGE
        while not self._faults.is_calm and time.monotonic() < deadline:
            self._tick()

    def _reason_to_give_up(self, limit):
        calls, outages = self._ledger.calls[-1:], self._ledger.outages[-1:]
        moved_at = max([self._began, *(call.at for call in calls), *(outage.began for outage in outages)])
        if time.time() - moved_at > _STANDSTILL:
            return f"no call came for {_STANDSTILL} s"
        return f"the limit of {limit:g} s passed" if time.time() - self._began > limit else None

    def _go_on(self):
        while self._orders and self._orders[0].at <= self._clock:
            self._place(self._orders.popleft())
        if self._coming and self._coming[0].at <= self._clock:
            if self._can_begin(self._coming[0]):
                self._faults.begin(self._coming.popleft(), self._release)
            return
        # The script waits for a slow machine, or the faults would be over while most of the work was still queued.
        self._open = [order for order in self._open if not self._moments.has_passed(order, "done")]
        if len(self._open) < _OPEN_ORDERS:
            self._clock += _TICK

    def _place(self, order):
        customer = Customer(order, self._script.seed, self._ledger, self._moments, self._cluster.api, self._supplier)
        self._moments.in_background(lambda _: see_through(customer), order)
        if not order.held_for:
            self._open.append(order)

    def _can_begin(self, fault):
        halfway = (self._moments.has_passed(order, "halfway") for order in self._held_for(fault.awaits))
        return self._faults.can_begin(fault) and all(halfway)

    def _release(self, fault):
        if fault.releases == "upgrade":
            _push(self._cluster, _NEW)
        for order in self._held_for(fault.releases):
            self._moments.note(order, "released")

    def _held_for(self, name):
        return [order for order in self._script.orders if name and order.held_for == name]

    def _is_over(self):
        return self._faults.is_calm and self._moments.is_idle and stocktaking.has_all_ended(self._cluster)

    def _tick(self, seconds=_TICK):
        self._faults.advance()
        time.sleep(seconds)
