"""Stockpot, through its REST API, beside hand-written workflows on the same Temporal server."""

import asyncio
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from temporalio.client import Client

from benchmarks import by_hand, outside, recipes
from benchmarks.recipes import VALUE, finish
from benchmarks.rig import compare, deployment, seconds_to_give
from tests.support.api import Api

TOGETHER, RUNS = 32, 96
OUR_ITEMS, THEIR_ITEMS = 10_000, 1_000


class Sides:
    def __init__(self, api: Api, address: str, loop: asyncio.Runner) -> None:
        self._api, self._await = api, loop.run
        self._client = self._await(Client.connect(address))

    def _ours(self, recipe: str) -> float:
        return seconds_to_give(VALUE, lambda: finish(self._api, recipe, value=VALUE))

    def _theirs(self, expected: Any, name: str, *args: Any) -> float:
        return seconds_to_give(expected, lambda: self._await(by_hand.finish(self._client, name, *args)))

    def _their_chain(self) -> float:
        return self._theirs(VALUE, "Chain", VALUE)

    def chain(self) -> None:
        title = "10 calls, our time over theirs (at most 1.15)"
        compare(title, lambda: self._ours("chain"), self._their_chain, rounds=31)

    def throughput(self) -> None:
        def ours() -> list[Any]:
            with ThreadPoolExecutor(TOGETHER) as threads:
                return list(threads.map(lambda _: finish(self._api, "chain", value=VALUE), range(RUNS)))

        async def lane() -> list[Any]:
            return [await by_hand.finish(self._client, "Chain", VALUE) for _ in range(RUNS // TOGETHER)]

        async def theirs() -> list[Any]:
            return [value for values in await asyncio.gather(*(lane() for _ in range(TOGETHER))) for value in values]

        compare(
            f"10 calls, {TOGETHER} runs at a time, our runs a second over theirs (at least 0.8)",
            lambda: RUNS / seconds_to_give([VALUE] * RUNS, ours),
            lambda: RUNS / seconds_to_give([VALUE] * RUNS, lambda: self._await(theirs())),
            rounds=5,
            warm=False,
        )

    def mixed(self) -> None:
        title = "2 calls in 10 nodes, their time over ours (at least 2.5)"
        compare(title, self._their_chain, lambda: self._ours("mixed"))

    def pure_loop(self) -> None:
        doubled, items = [2 * item for item in range(OUR_ITEMS)], list(range(THEIR_ITEMS))
        compare(
            "foreach with a pure body, our items a second over theirs (at least 20)",
            lambda: OUR_ITEMS / seconds_to_give(doubled, lambda: finish(self._api, "pure-loop", items=OUR_ITEMS)),
            lambda: THEIR_ITEMS / self._theirs(items, "Each", "echo", items),
            rounds=5,
            warm=False,
        )

    def batched_calls(self) -> None:
        with outside.service() as url:
            ours = partial(finish, self._api, "batched-calls", items=OUR_ITEMS, url=url)
            urls = [f"{url}/{item}" for item in range(THEIR_ITEMS)]
            compare(
                "foreach of HTTP calls in batches, our items a second over theirs (at least 5)",
                lambda: OUR_ITEMS / seconds_to_give(list(range(OUR_ITEMS)), ours),
                lambda: THEIR_ITEMS / self._theirs(list(range(THEIR_ITEMS)), "Each", "fetch", urls),
                rounds=5,
                warm=False,
            )

    def callback(self) -> None:
        def ours() -> float:
            api = self._api
            run = api.paused(api.start("waiting"))
            with api.stream("GET", f"/runs/{run['id']}/stream", params={"afterSeq": run["lastSeq"]}) as stream:
                sent = time.perf_counter()
                api.call_back(run["id"], result=VALUE)
                next(line for line in stream.iter_lines() if line == "event: execution-completed")
                return time.perf_counter() - sent

        async def theirs() -> float:
            handle = await by_hand.start(self._client, "Waiting")
            assert await handle.query("is_waiting")
            sent = time.perf_counter()
            await handle.signal("answer", VALUE)
            assert await handle.result() == VALUE
            return time.perf_counter() - sent

        title = "callback to the end, our time over theirs (at most 1.5)"
        compare(title, ours, lambda: self._await(theirs()), rounds=31)


ROWS: list[Callable[[Sides], None]] = [
    Sides.chain,
    Sides.mixed,
    Sides.callback,
    Sides.throughput,
    Sides.pure_loop,
    Sides.batched_calls,
]


def main(only: list[str]) -> None:
    with deployment() as stack, by_hand.worker(stack.address), asyncio.Runner() as loop:
        recipes.push_all(stack.api)
        sides = Sides(stack.api, stack.address, loop)
        for row in ROWS:
            if not only or row.__name__ in only:
                row(sides)


if __name__ == "__main__":
    main(sys.argv[1:])
