"""One run that takes many large callbacks from many clients at once. Each size has a fresh stack."""

import asyncio
import hashlib
import sys
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiohttp
from aiohttp import web
from temporalio.client import Client, WorkflowExecutionStatus

from benchmarks.rig import deployment, memory, report
from tests.support.api import ENDED
from tests.support.deployment import KEY, Deployment, free_port

MIB = 1024 * 1024
BODY_BYTES, CLIENTS, CONCURRENCY = 20_000, 100, 1_000
STALL_SECONDS = 300
JOBS = """
nodes:
  each:
    use: foreach
    with: {items: "{{ range(input.jobs) }}", concurrency: CONCURRENCY}
    nodes:
      job:
        use: http
        with: {url: "{{ input.url }}", json: {number: "{{ item }}"}, callback: true}
        pending: {poll: false}
    output: "{{ (nodes.job | hash)[:16] }}"
""".replace("CONCURRENCY", str(CONCURRENCY))


def _result(number: int) -> str:
    """It differs from job to job throughout, and hardly compresses."""
    return hashlib.shake_128(str(number).encode()).hexdigest(BODY_BYTES // 2)


class Jobs:
    """The outside service. It answers in bursts, once the run has submitted as many jobs as it may have open."""

    def __init__(self, count: int) -> None:
        self.submissions: Counter[int] = Counter()
        self.answers: Counter[str] = Counter()
        self.moved_at = time.monotonic()
        self._count = count
        self._held: list[tuple[int, str]] = []
        self._due: asyncio.Queue[tuple[int, str]] = asyncio.Queue()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[str]:
        app, port = web.Application(), free_port()
        app.router.add_post("/", self._submit)
        runner = web.AppRunner(app, access_log=None)
        await runner.setup()
        try:
            await web.TCPSite(runner, "127.0.0.1", port, backlog=CONCURRENCY).start()
            yield f"http://127.0.0.1:{port}/"
        finally:
            await runner.cleanup()

    async def _submit(self, request: web.Request) -> web.Response:
        job = await request.json()
        number, self.moved_at = job["number"], time.monotonic()
        self.submissions[number] += 1
        if self.submissions[number] == 1:
            self._held.append((number, job["callback_url"]))
        if len(self._held) == CONCURRENCY or len(self.submissions) == self._count:
            for held in self._held:
                self._due.put_nowait(held)
            self._held.clear()
        return web.json_response({"pending": True, "task_id": f"job-{number}"})

    async def call_back(self, http: aiohttp.ClientSession) -> None:
        while True:
            number, url = await self._due.get()
            while not await self._post(http, url, {"task_id": f"job-{number}", "result": _result(number)}):
                self.answers["sent again"] += 1
                await asyncio.sleep(0.5)
            self.moved_at = time.monotonic()
            self._due.task_done()

    async def until_answered(self) -> None:
        await asyncio.wait_for(self._due.join(), STALL_SECONDS)

    async def _post(self, http: aiohttp.ClientSession, url: str, body: dict[str, str]) -> bool:
        try:
            async with http.post(url, json=body) as reply:
                if reply.status >= 500:
                    return False
                assert reply.status == 200, await reply.text()
                self.answers[(await reply.json())["status"]] += 1
                return True
        except aiohttp.ClientConnectionError:  # the gateway may close an idle connection just as it is used again
            return False


async def _until_ended(stack: Deployment, http: aiohttp.ClientSession, jobs: Jobs) -> None:
    while True:
        url, key = f"{stack.url}/api/v1/runs?brief=true&limit=1", {"Authorization": f"Bearer {KEY}"}
        async with http.get(url, headers=key) as reply:
            if reply.status == 200 and (await reply.json())["runs"][0]["status"] in ENDED:
                return
        progress = f"{len(jobs.submissions)} jobs were submitted, and their callbacks got {dict(jobs.answers)}"
        assert time.monotonic() - jobs.moved_at < STALL_SECONDS, f"the run stands still: {progress}"
        await asyncio.sleep(0.5)


async def _take(stack: Deployment, count: int) -> tuple[str, float, Jobs]:
    """The run's id, its seconds, and what the outside saw of it."""
    jobs, unbounded = Jobs(count), aiohttp.TCPConnector(limit=0)
    async with jobs.serving() as url, aiohttp.ClientSession(connector=unbounded) as http, asyncio.TaskGroup() as group:
        clients = [group.create_task(jobs.call_back(http)) for _ in range(CLIENTS)]
        began = time.perf_counter()
        id = await asyncio.to_thread(stack.api.start, JOBS, {"jobs": count, "url": url})
        await _until_ended(stack, http, jobs)
        seconds = time.perf_counter() - began
        await jobs.until_answered()
        for client in clients:
            client.cancel()
    return id, seconds, jobs


async def _histories(stack: Deployment, id: str) -> list[tuple[int, int]]:
    """The bytes and events of each execution. Only Temporal's index knows those that are not in one chain."""
    temporal = await Client.connect(stack.address)
    async with asyncio.timeout(STALL_SECONDS):
        while True:
            last = await temporal.get_workflow_handle(id).describe()
            listed = {each.run_id: each.status async for each in temporal.list_workflows(f"WorkflowId = '{id}'")}
            if last.run_id in listed and WorkflowExecutionStatus.RUNNING not in listed.values():
                break
            await asyncio.sleep(0.5)
    described = [await temporal.get_workflow_handle(id, run_id=run_id).describe() for run_id in listed]
    return [(each.raw_info.history_size_bytes, each.raw_info.history_length) for each in described]


def _check(stack: Deployment, id: str, count: int, jobs: Jobs) -> None:
    run = stack.api.run(id)
    assert run["status"] == "completed", run["error"]
    expected = [hashlib.sha256(_result(number).encode()).hexdigest()[:16] for number in range(count)]
    assert run["output"] == expected, "some items did not get the body that was posted for them"
    twice = [number for number, times in jobs.submissions.items() if times > 1]
    assert not twice, f"{len(twice)} jobs were submitted more than once, such as {twice[:10]}"


async def inbox(count: int) -> dict[str, float]:
    with deployment() as stack:
        await _take(stack, 5)  # so that what is loaded at first use does not count as growth
        processes = {"worker": stack.worker.pid, "gateway": stack.gateway.pid}
        before = {name: memory(pid) for name, pid in processes.items()}
        id, seconds, jobs = await _take(stack, count)
        figures = {"seconds": seconds}
        for name, pid in processes.items():  # before the check, whose reading of the whole run takes memory too
            figures |= {f"MiB {name} peak": memory(pid), f"MiB of {name} growth": memory(pid) - before[name]}
        _check(stack, id, count, jobs)
        sizes, lengths = zip(*await _histories(stack, id), strict=True)
    print(f"{count:,} callbacks all count: answers {dict(jobs.answers)}, executions {len(sizes)}", flush=True)
    return figures | {"MiB in the largest history": max(sizes) / MIB, "events in the longest history": max(lengths)}


def main(few: int = 2_000, many: int = 20_000) -> None:
    """A short run varies far more than a long one, so there are two before the long one and two after it."""
    before = [asyncio.run(inbox(few)) for _ in range(2)]
    large = asyncio.run(inbox(many))
    after = [asyncio.run(inbox(few)) for _ in range(2)]
    for unit, figure in large.items():
        report(f"{unit}, {many:,} callbacks over {few:,}", [(figure, small[unit]) for small in before + after])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
