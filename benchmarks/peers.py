"""Stockpot beside DBOS and Prefect on their embedded defaults. The argument is a Python that has both installed."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path

from benchmarks import recipes
from benchmarks.recipes import VALUE, finish
from benchmarks.rig import compare, deployment, seconds_to_give

SETTINGS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_LOGGING_LEVEL": "ERROR",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
}


@contextmanager
def peer(python: Path, name: str) -> Iterator[Callable[[str], float]]:
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(("PREFECT_", "DBOS_"))}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [python, "-P", Path(__file__).with_name("peer.py"), name],
            cwd=folder,
            env=inherited | SETTINGS | {"PREFECT_HOME": folder},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process,
    ):

        def seconds(work: str) -> float:
            print(work, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def main(python: Path) -> None:
    with deployment() as stack:
        recipes.push_all(stack.api)
        for name in ("DBOS", "Prefect"):
            with peer(python, name) as theirs:
                for work, suffix in product(("chain", "mixed"), ("", "-local")):
                    ours = partial(seconds_to_give, VALUE, partial(finish, stack.api, work + suffix, value=VALUE))
                    compare(f"{work}{suffix}, our time over {name}'s", ours, partial(theirs, work), rounds=9)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
