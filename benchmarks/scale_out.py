"""How the throughput of calls that mostly wait grows with `worker --processes`, on PostgreSQL."""

import asyncio
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from benchmarks.recipes import finish
from benchmarks.rig import deployment, report
from stockpot import component
from tests.support.api import Api
from tests.support.deployment import Deployment
from tests.support.postgres import postgres_server
from tests.support.waiting import eventually

PROCESSES = (1, 2, 4)
CAPACITY = 6
ROUNDS = 3
RUNS_A_PROCESS, SECONDS_OF_A_RUNS_CALL = 2 * CAPACITY, 2
ITEMS, SECONDS_OF_AN_ITEMS_CALL = 400, 0.2
TWO_CALLS = """
nodes:
  first:  {use: dawdles, with: {seconds: "{{ input.seconds }}"}}
  second: {use: dawdles, after: first, with: {seconds: "{{ input.seconds }}"}}
output: ["{{ nodes.first }}", "{{ nodes.second }}"]
"""
LOOP = f"""
nodes:
  each:
    use: foreach
    with: {{items: "{{{{ range(input.items) }}}}", concurrency: {2 * max(PROCESSES) * CAPACITY}}}
    nodes: {{call: {{use: dawdles, with: {{seconds: "{{{{ input.seconds }}}}"}}}}}}
"""


@component
async def dawdles(seconds: float) -> int:
    """Waits as a slow service would make it, and tells which process it was in."""
    await asyncio.sleep(seconds)
    return os.getpid()


def runs(api: Api, processes: int, seconds: float = SECONDS_OF_A_RUNS_CALL) -> list[int]:
    """The runs grow with the processes, so that starting and ending weigh the same in each figure."""
    count = RUNS_A_PROCESS * processes
    with ThreadPoolExecutor(count) as threads:
        outputs = threads.map(lambda _: finish(api, "two-calls", seconds=seconds), range(count))
        return [pid for output in outputs for pid in output]


def loop(api: Api) -> list[int]:
    pids = finish(api, "loop", items=ITEMS, seconds=SECONDS_OF_AN_ITEMS_CALL)
    assert len(pids) == ITEMS
    return pids


def calls_a_second(title: str, work: Callable[[], list[int]]) -> float:
    began = time.perf_counter()
    pids = work()
    rate = len(pids) / (time.perf_counter() - began)
    print(f"  {title}: {rate:.1f} calls a second, shared as {sorted(Counter(pids).values())}", flush=True)
    return rate


@contextmanager
def workers(stack: Deployment, processes: int) -> Iterator[None]:
    supervisor = stack.start_worker("--components", __file__, "--processes", str(processes))
    eventually(lambda: supervisor.log.read_text().count("Working on") == processes)
    yield
    supervisor.terminate()
    assert supervisor.wait() == 0


def main() -> None:
    rates: dict[str, dict[int, list[float]]] = {}
    with postgres_server() as postgres, deployment(database_url=postgres.new_database(), capacity=CAPACITY) as stack:
        stack.worker.terminate()
        stack.worker.wait()
        api = stack.api
        for processes in PROCESSES * ROUNDS:
            with workers(stack, processes):
                api.push("two-calls", TWO_CALLS)
                api.push("loop", LOOP)
                runs(api, processes, seconds=0)
                for row, work in {"runs": partial(runs, api, processes), "one loop": partial(loop, api)}.items():
                    rate = calls_a_second(f"{row}, --processes {processes}", work)
                    rates.setdefault(row, {}).setdefault(processes, []).append(rate)
    for row, by_processes in rates.items():
        for processes, target in ((2, ""), (4, " (at least 3)")):
            pairs = list(zip(by_processes[processes], by_processes[1], strict=True))
            report(f"calls a second in {row}, {processes} worker processes over 1{target}", pairs)


if __name__ == "__main__":
    main()
