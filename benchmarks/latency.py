"""How soon an event reaches a stream, and a callback the next node, with gateway and worker as separate processes."""

import json
import statistics
import time
from datetime import datetime

from benchmarks.rig import deployment
from tests.support.api import Api

ROUNDS = 40
TICKING = f"""
nodes:
  ticks:
    use: loop
    with: {{until: index == {ROUNDS}, every: 300ms}}
    nodes: {{tick: {{use: set, with: {{value: 1}}}}}}
"""
WAITING = "nodes: {ask: {use: starts_task, with: {task_id: '{{ run.id }}'}}, next: {use: echo, after: ask}}"


def event_delays(api: Api) -> list[float]:
    """From the event's own time, which is when its workflow task began, to its arrival."""
    delays = []
    with api.stream("GET", f"/runs/{api.start(TICKING)}/stream") as response:
        for line in response.iter_lines():
            if line.startswith("data:") and (event := json.loads(line[5:]))["type"] == "node-completed":
                delays.append(time.time() - datetime.fromisoformat(event["time"]).timestamp())
    return delays[1:-1]


def callback_delay(api: Api) -> float:
    """From sending the callback to seeing the next node start."""
    run = api.paused(api.start(WAITING))
    with api.stream("GET", f"/runs/{run['id']}/stream", params={"afterSeq": run["lastSeq"]}) as response:
        sent = time.perf_counter()
        api.call_back(run["id"], result=1)
        next(line for line in response.iter_lines() if line == "event: node-started")
        delay = time.perf_counter() - sent
    api.ended(run["id"])
    return delay


def main() -> None:
    with deployment() as stack:
        for name, seconds in {
            "event to SSE client": event_delays(stack.api),
            "callback to the next node's start": [callback_delay(stack.api) for _ in range(ROUNDS)],
        }.items():
            print(f"{name}: median {statistics.median(seconds) * 1000:.0f} ms, worst {max(seconds) * 1000:.0f} ms")


if __name__ == "__main__":
    main()
