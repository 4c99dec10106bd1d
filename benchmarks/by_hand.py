"""The same work written straight on Temporal, with no event log and no sandbox: the side to keep up with."""

import asyncio
import subprocess
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import cache
from typing import Any

import aiohttp
from temporalio import activity, workflow
from temporalio.client import Client, WorkflowHandle
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

from stockpot.apart.parent import die_with_parent

QUEUE = "by-hand"
AT_A_TIME = 100
_session = cache(aiohttp.ClientSession)


@activity.defn
async def echo(value: Any) -> Any:
    return value


@activity.defn
async def fetch(url: str) -> Any:
    async with _session().get(url, raise_for_status=True) as response:
        return await response.json()


async def _call(name: str, value: Any) -> Any:
    return await workflow.execute_activity(name, value, start_to_close_timeout=timedelta(minutes=1))


@workflow.defn
class Chain:
    @workflow.run
    async def run(self, value: Any) -> Any:
        for _ in range(10):
            value = await _call("echo", value)
        return value


@workflow.defn
class Each:
    @workflow.run
    async def run(self, name: str, items: list[Any]) -> list[Any]:
        slots = asyncio.Semaphore(AT_A_TIME)

        async def one(item: Any) -> Any:
            async with slots:
                return await _call(name, item)

        return list(await asyncio.gather(*map(one, items)))


@workflow.defn
class Waiting:
    def __init__(self) -> None:
        self._answer: Any = None

    @workflow.run
    async def run(self) -> Any:
        await workflow.wait_condition(lambda: self._answer is not None)
        return self._answer

    @workflow.signal
    def answer(self, value: Any) -> None:
        self._answer = value

    @workflow.query
    def is_waiting(self) -> bool:
        return self._answer is None


async def start(client: Client, name: str, *args: Any) -> WorkflowHandle[Any, Any]:
    return await client.start_workflow(name, args=args, id=str(uuid.uuid4()), task_queue=QUEUE)


async def finish(client: Client, name: str, *args: Any) -> Any:
    return await (await start(client, name, *args)).result()


@contextmanager
def worker(address: str) -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-m", __name__, address], preexec_fn=die_with_parent) as process:
        try:
            yield
        finally:
            process.kill()


async def _work(address: str) -> None:
    await Worker(
        await Client.connect(address),
        task_queue=QUEUE,
        workflows=[Chain, Each, Waiting],
        activities=[echo, fetch],
        workflow_runner=UnsandboxedWorkflowRunner(),
    ).run()


if __name__ == "__main__":
    asyncio.run(_work(sys.argv[1]))
