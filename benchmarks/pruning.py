"""How pruning grows with the runs that are stored. Each run has a plan of its own, and one in a hundred is old."""

import asyncio
import hashlib
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, func, insert, select, text

from stockpot.process.services import open_store
from stockpot.process.settings import Settings
from stockpot.store.blobs import Blobs
from stockpot.store.database import Store
from stockpot.store.pruning import prune
from stockpot.store.tables import plans, runs
from tests.support.postgres import postgres_server

OLD, BEFORE, RECENT = 1.0, 2.0, 3.0
ONE_IN = 100
ALIKE = {"tenant": "default", "kind": "recipe", "recipe": "inline", "status": "completed", "attempt": 1, "held": False}
ALIKE |= {"last_seq": 0, "lineage": [], "callback_secret": "dummy"}


def _add(db: Connection, numbers: range) -> None:
    digests = {number: hashlib.sha256(str(number).encode()).hexdigest() for number in numbers}
    ends = {digest: RECENT if number % ONE_IN else OLD for number, digest in digests.items()}
    db.execute(insert(plans), [{"digest": digest, "programs": {}} for digest in ends])
    own = [{"id": digest[32:], "plan": digest, "created_at": end, "finished_at": end} for digest, end in ends.items()]
    db.execute(insert(runs), [ALIKE | row for row in own])


def _time_writes(store: Store) -> list[float]:
    seconds, write = [], store.dialect.write

    def timed_write(work: Callable[[Connection], Any]) -> Any:
        began = time.perf_counter()
        result = write(work)
        seconds.append(time.perf_counter() - began)
        return result

    store.dialect.write = timed_write
    return seconds


async def pruning(count: int, url: str | None) -> tuple[float, float]:
    """Seconds in all, and the milliseconds of the longest write transaction."""
    with tempfile.TemporaryDirectory(prefix="stockpot-bench-") as folder:
        settings = Settings(data=Path(folder), database_url=url)
        async with open_store(settings) as store:
            for first in range(0, count, 10_000):
                await store.migrate(_add, range(first, min(first + 10_000, count)))
            if url:
                await store.migrate(lambda db: db.execute(text("ANALYZE")))  # as autovacuum would have by now
            writes, began = _time_writes(store), time.perf_counter()
            removed = await prune(store, Blobs(settings), BEFORE)
            seconds = time.perf_counter() - began
            assert removed == len(range(0, count, ONE_IN))
            assert await store.read(lambda db: db.scalar(select(func.count()).select_from(plans))) == count - removed
            return seconds, max(writes) * 1000


def main(few: int = 30_000, many: int = 300_000) -> None:
    with postgres_server() as server:
        for name, new_url in (("SQLite", lambda: None), ("PostgreSQL", server.new_database)):
            small, large = (asyncio.run(pruning(count, new_url())) for count in (few, many))
            for one, other, unit in zip(small, large, ("seconds", "ms in the longest write"), strict=True):
                title = f"pruning among {few:,} and {many:,} runs on {name}"
                print(f"{title}: {one:.1f} and {other:.1f} {unit}, {other / one:.2f} times", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
