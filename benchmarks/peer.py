"""Runs in the peers' own environment. For each line `chain` or `mixed` that it reads, it writes the seconds of one run.

In `mixed` only the two calls are durable steps. The rest is plain Python, as a user of either library would write it.
"""

import sys
import time
from collections.abc import Callable

Work = Callable[[int], int]


def define(step: Callable[[Work], Work], workflow: Callable[[Work], Work]) -> dict[str, Work]:
    @step
    def echo(value: int) -> int:
        return value

    @workflow
    def chain(value: int) -> int:
        for _ in range(10):
            value = echo(value)
        return value

    @workflow
    def mixed(value: int) -> int:
        for _ in range(2):
            value = echo(value)
            value = value if value > 0 else 0
        return value

    return {"chain": chain, "mixed": mixed}


def on_dbos() -> dict[str, Work]:
    from dbos import DBOS

    DBOS(config={"name": "peer", "enable_otlp": False, "log_level": "ERROR"})
    works = define(DBOS.step(), DBOS.workflow())
    DBOS.launch()
    return works


def on_prefect() -> dict[str, Work]:
    from prefect import flow, task

    return define(task, flow)


def main() -> None:
    answers, sys.stdout = sys.stdout, sys.stderr
    works = {"DBOS": on_dbos, "Prefect": on_prefect}[sys.argv[1]]()
    for line in sys.stdin:
        began = time.perf_counter()
        assert works[line.strip()](7) == 7
        print(time.perf_counter() - began, file=answers, flush=True)


if __name__ == "__main__":
    main()
