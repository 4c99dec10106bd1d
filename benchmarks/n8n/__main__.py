"""Stockpot beside n8n, both on their embedded defaults: `python -m benchmarks.n8n FOLDER [ROW…]`."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks import outside, recipes
from benchmarks.n8n import workflows
from benchmarks.n8n.server import N8n, started
from benchmarks.recipes import VALUE, finish
from benchmarks.rig import Embedded, compare, embedded, seconds_to_give, settle

SETS, CHAIN = ["set"] * 3, ["http"] * 10
MIXED = ["http" if use == "echo" else use for use in recipes.MIXED]
RUNS, CLIENTS, ITEMS = 64, 16, 2_000
WARM_UP_RUNS = 30  # Node compiles code only once it has run often


@dataclass(frozen=True)
class Side:
    pid: int
    run: Callable[[], Any]
    expected: Any

    def seconds(self) -> float:
        return self._settled(self.expected, self.run)

    def seconds_for_many(self, runs: int = RUNS, clients: int = CLIENTS) -> float:
        with ThreadPoolExecutor(clients) as threads:
            return self._settled([self.expected] * runs, lambda: list(threads.map(lambda _: self.run(), range(runs))))

    def _settled(self, expected: Any, work: Callable[[], Any]) -> float:
        seconds = seconds_to_give(expected, work)
        settle(self.pid)
        return seconds


@dataclass(frozen=True)
class Products:
    stack: Embedded
    n8n: N8n
    url: str

    def _in_a_row(self, name: str, uses: list[str], local: bool) -> tuple[Side, Side]:
        self.stack.api.push(name, recipes.in_a_row(uses, local=local))
        self.n8n.publish(workflows.in_a_row(name, uses, self.url))
        item = {"value": VALUE}
        run = partial(finish, self.stack.api, name, url=self.url, **item)
        ours = Side(self.stack.pid, run, item if uses[-1] == "http" else VALUE)
        theirs = Side(self.n8n.pid, partial(self.n8n.finish, name, **item), item)
        for side in (ours, theirs):
            side.seconds_for_many(WARM_UP_RUNS, clients=4)
        return ours, theirs

    def one_run(self, name: str, title: str, uses: list[str], local: bool = False) -> None:
        ours, theirs = self._in_a_row(name, uses, local)
        compare(title, ours.seconds, theirs.seconds, rounds=21)

    def many_runs(self, name: str, title: str, local: bool = False) -> None:
        ours, theirs = self._in_a_row(name, MIXED, local)
        compare(title, ours.seconds_for_many, theirs.seconds_for_many, rounds=9)

    def each(self, name: str, title: str, **options: Any) -> None:
        self.stack.api.push(name, recipes.call_for_each(**options))
        self.n8n.publish(workflows.call_for_each(name, self.url))
        items = [{"value": item} for item in range(ITEMS)]
        ours = Side(self.stack.pid, partial(finish, self.stack.api, name, url=self.url, items=ITEMS), items)
        theirs = Side(self.n8n.pid, partial(self.n8n.finish, name, items=ITEMS), items)
        compare(title, ours.seconds, theirs.seconds, rounds=9)


MANY, EACH = f"2 calls among 10 nodes, {RUNS} runs from {CLIENTS} clients", f"a call for each of {ITEMS:,} items"
ROWS = {
    "sets": ("3 set nodes", 1.0, partial(Products.one_run, uses=SETS)),
    "chain": ("10 calls in a chain", 2.8, partial(Products.one_run, uses=CHAIN)),
    "chain-local": ("10 calls in a chain, local", 0.8, partial(Products.one_run, uses=CHAIN, local=True)),
    "mixed": ("2 calls among 10 nodes", 1.6, partial(Products.one_run, uses=MIXED)),
    "mixed-local": ("2 calls among 10 nodes, local", 0.9, partial(Products.one_run, uses=MIXED, local=True)),
    "many": (MANY, 1.3, Products.many_runs),
    "many-local": (f"{MANY}, local", 0.7, partial(Products.many_runs, local=True)),
    "each": (EACH, 0.6, Products.each),
    "each-batch": (f"{EACH}, in batches of 100", 0.6, partial(Products.each, batch=100)),
}


def main(installed: Path, only: list[str]) -> None:
    if unknown := [name for name in only if name not in ROWS]:
        sys.exit(f"There is no row `{unknown[0]}`. Choose from {', '.join(ROWS)}.")
    with started(installed) as n8n, embedded() as stack, outside.service() as url:
        products = Products(stack, n8n, f"{url}/object")
        for name in dict.fromkeys(only or ROWS):
            work, target, measure = ROWS[name]
            measure(products, name, f"{work}, our time over n8n's (at most {target})")
        n8n.check_saved()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).absolute(), sys.argv[2:])
