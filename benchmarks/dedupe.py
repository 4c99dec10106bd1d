"""How `dedupe` grows with what is remembered. Each size has a database of its own, and they take turns."""

import asyncio
import statistics
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from pathlib import Path
from types import SimpleNamespace

from sqlalchemy import text

from activities.attempt import outcome_of
from activities.builtin.memory.dedupe import dedupe
from activities.component_activity import as_work
from stockpot.components import component_of
from stockpot.engine.step import Call
from stockpot.language.compiler import compile_recipe
from stockpot.language.plan import Plan
from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.store import runs
from stockpot.store.database import Store
from stockpot.store.memory import overview
from tests.support.postgres import postgres_server

ITEMS, ROUNDS = 10_000, 5
COMPONENT = component_of(dedupe)
WORK = as_work(COMPONENT, ThreadPoolExecutor(1))
RECIPE = "{name: poll, nodes: {fresh: {use: dedupe, with: {items: '{{ input }}', by: id}}}}"
PLAN = Plan(main="poll", programs={"poll": compile_recipe(RECIPE, {"dedupe": COMPONENT.spec}).program})


def new_items(count: int) -> list[dict[str, str]]:
    return [{"id": str(uuid.uuid4())} for _ in range(count)]


async def attempt(store: Store, items: list[dict[str, str]], expected: int) -> float:
    """The seconds of a new run's call, from its settings to its output, with the commit."""
    run, key = await store.write(runs.create, "default", PLAN, None), uuid.uuid4().hex
    place = {"run_id": run.id, "tenant": "default", "recipe": "poll", "callback_url": "", "timeout": 300}
    call = Call("fresh", "dedupe", {"items": items, "by": "id"}, data=None, attempt=1, id=key, key=key, **place)
    began = time.perf_counter()
    outcome = await outcome_of(call, SimpleNamespace(store=store, vault=None), WORK)
    seconds = time.perf_counter() - began
    assert outcome.failure is None and len(outcome.output) == expected, outcome.failure
    return seconds


async def fill(store: Store, count: int) -> list[dict[str, str]]:
    """Gives a sample from all over what is now remembered."""
    sample = []
    for _ in range(count // ITEMS):
        await attempt(store, items := new_items(ITEMS), ITEMS)
        sample += items[: ITEMS * ITEMS // count]
    if store.dialect.is_shared:
        await store.migrate(lambda db: db.execute(text("ANALYZE")))  # as autovacuum would have by now
    listed = await store.read(overview.search, overview.Selection("default"), None, 1, time.time())
    assert listed.items[0].items == count
    return sample


async def compare(sizes: tuple[int, int], new_url: Callable[[], str | None]) -> dict[str, list[float]]:
    """For each kind of list, the median milliseconds against each size."""
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stockpot-bench-")))
        settings = [Settings(data=folder / str(size), database_url=new_url()) for size in sizes]
        stores = [await stack.enter_async_context(open_store(each)) for each in settings]
        samples = [await fill(store, size) for store, size in zip(stores, sizes, strict=True)]
        known, new = [], []
        for _ in range(ROUNDS):
            known.append([await attempt(store, sample, 0) for store, sample in zip(stores, samples, strict=True)])
        for _ in range(ROUNDS):
            new.append([await attempt(store, new_items(ITEMS), ITEMS) for store in stores])
    kinds = {"known": known, "new": new}
    return {
        kind: [statistics.median(each) * 1000 for each in zip(*rounds, strict=True)] for kind, rounds in kinds.items()
    }


def main(few: int = 100_000, many: int = 1_000_000) -> None:
    with postgres_server() as server:
        for name, new_url in (("SQLite", lambda: None), ("PostgreSQL", server.new_database)):
            for kind, (small, large) in asyncio.run(compare((few, many), new_url)).items():
                title = f"dedupe of {ITEMS:,} {kind} items against {few:,} and {many:,} on {name}"
                print(f"{title}: {small:.0f} and {large:.0f} ms, {large / small:.2f} times", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
