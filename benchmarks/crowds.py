"""What many paused runs, many watchers and many stored runs cost, each beside few of them."""

import asyncio
import json
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from sqlalchemy import create_engine, insert, select

from benchmarks import recipes
from benchmarks.rig import compare, deployment, memory, report, timed
from stockpot.store.sql import new_id
from stockpot.store.tables import events, run_values, runs
from tests.support.api import Api
from tests.support.deployment import KEY, Deployment

TICKING = """
nodes:
  go: {use: wait, with: {event: go}}
  ticks:
    use: loop
    after: go
    with: {until: index == 12, every: 300ms}
    nodes: {tick: {use: set, with: {value: 1}}}
"""


def _memories() -> tuple[float, float]:
    """A worker's memory does not shrink, so each round has a fresh stack, measured on its way up."""
    with deployment() as stack, ThreadPoolExecutor(16) as threads:
        recipes.push_all(stack.api)

        def pause(_: int) -> str:
            return stack.api.post("/runs", params={"wait": 60}, json={"recipe": "waiting"}).json()["status"]

        def memory_after(more: int) -> float:
            assert set(threads.map(pause, range(more))) == {"paused"}
            return memory(stack.worker.pid, "VmRSS")

        few, many = memory_after(200), memory_after(1_800)
    return many, few


def paused_runs() -> None:
    report("worker MiB, 2,000 paused runs over 200 (at most 1.5)", [_memories() for _ in range(3)])


async def _delays(stack: Deployment, clients: int) -> float:
    """The median delay of an event, over all clients. They are bare sockets, so as to cost next to nothing."""
    run = stack.api.paused(stack.api.start(TICKING))
    request = f"GET /api/v1/runs/{run['id']}/stream?afterSeq={run['lastSeq']} HTTP/1.0\r\nAuthorization: Bearer {KEY}"
    connections = [await asyncio.open_connection("127.0.0.1", stack.port) for _ in range(clients)]
    for reader, writer in connections:
        writer.write(f"{request}\r\n\r\n".encode())
        await reader.readuntil(b"\r\n\r\n")

    async def arrivals(reader: asyncio.StreamReader) -> list[tuple[float, bytes]]:
        return [(time.time(), line) async for line in reader if line.startswith(b"data:")]

    listening = asyncio.gather(*(arrivals(reader) for reader, _ in connections))
    await asyncio.to_thread(stack.api.command, run["id"], "event", name="go")
    seen = [(arrived, json.loads(line[5:])) for lines in await listening for arrived, line in lines]
    for _, writer in connections:
        writer.close()
    assert sum(event["type"] == "execution-completed" for _, event in seen) == clients
    return statistics.median(arrived - datetime.fromisoformat(event["time"]).timestamp() for arrived, event in seen)


def watchers() -> None:
    with deployment() as stack:
        compare(
            "event delay, 200 clients over 1 (at most 3)",
            lambda: asyncio.run(_delays(stack, 200)),
            lambda: asyncio.run(_delays(stack, 1)),
            rounds=5,
        )


def _fill(stack: Deployment, count: int) -> str:
    """Runs one recipe, and copies its rows in the run, value and event tables until there are `count` runs."""
    id = stack.api.finish(recipes.in_a_row(["set"] * 3), {"value": 1})["id"]
    engine = create_engine(f"sqlite:///{stack.data / 'stockpot.db'}")
    with engine.connect() as db:
        run, values, log = (list(db.execute(select(table)).mappings()) for table in (runs, run_values, events))
    for first in range(1, count, 1_000):
        ages = {new_id(): age for age in range(first, min(first + 1_000, count))}
        with engine.begin() as db:
            made = run[0]["created_at"]
            db.execute(insert(runs), [{**run[0], "id": id, "created_at": made - age} for id, age in ages.items()])
            db.execute(insert(run_values), [{**values[0], "run_id": id} for id in ages])
            db.execute(insert(events), [{**event, "run_id": id} for id in ages for event in log])
    engine.dispose()
    return id


def _browse(api: Api, id: str) -> None:
    cursor = api.json("/runs", limit=50)["nextCursor"]
    assert len(api.json("/runs", limit=50, cursor=cursor)["runs"]) == 50
    assert not api.json("/runs", status="failed")["runs"]
    assert not api.json("/runs", recipe="another")["runs"]
    for after in (0, 3):
        assert len(api.json(f"/runs/{id}/events", afterSeq=after, limit=3)["events"]) == 3


def stored_runs() -> None:
    with deployment() as large, deployment() as small:
        among_many, among_few = _fill(large, 100_000), _fill(small, 10_000)
        compare(
            "listing runs and paging events, 100,000 stored over 10,000 (at most 1.5)",
            lambda: timed(lambda: _browse(large.api, among_many)),
            lambda: timed(lambda: _browse(small.api, among_few)),
            rounds=31,
        )


def main(only: list[str]) -> None:
    for row in (watchers, stored_runs, paused_runs):
        if not only or row.__name__ in only:
            row()


if __name__ == "__main__":
    main(sys.argv[1:])
