"""What the benchmarks share."""

import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from stockpot.apart.parent import die_with_parent
from tests.support.api import Api
from tests.support.deployment import KEY, STOCKPOT, Deployment, clean_environment, free_port
from tests.support.waiting import eventually


@contextmanager
def deployment(**settings: object) -> Iterator[Deployment]:
    with tempfile.TemporaryDirectory(prefix="stockpot-bench-") as folder, Deployment(Path(folder), **settings) as stack:
        yield stack


@dataclass(frozen=True)
class Embedded:
    api: Api
    pid: int
    """Of the one process that is both gateway and worker. Temporal is its child."""
    data: Path


@contextmanager
def embedded(**settings: object) -> Iterator[Embedded]:
    """`stockpot dev`, on free ports and an empty data folder."""
    with tempfile.TemporaryDirectory(prefix="stockpot-bench-") as name:
        folder, port = Path(name), free_port()
        own = {"data": folder / "data", "api_key": KEY, "egress_allow": "127.0.0.1"} | settings
        variables = {f"STOCKPOT_{key.upper()}": str(value) for key, value in own.items()}
        ports = ["--port", str(port), "--temporal-port", str(free_port()), "--ui-port", str(free_port())]
        with (
            server([STOCKPOT, "dev", *ports], folder, clean_environment(folder, **variables), "is ready") as pid,
            Api(f"http://127.0.0.1:{port}", KEY) as api,
        ):
            yield Embedded(api, pid, folder / "data")


@contextmanager
def server(command: list[str], folder: Path, environment: dict[str, str], ready: str) -> Iterator[int]:
    """Gives the process's id once it has printed `ready`."""
    log = folder / "server.log"
    with (
        log.open("w") as output,
        subprocess.Popen(
            command, cwd=folder, env=environment, stdout=output, stderr=output, preexec_fn=die_with_parent
        ) as process,
    ):
        try:
            eventually(lambda: process.poll() is not None or ready in log.read_text(), 120)
            assert process.poll() is None, log.read_text()
            yield process.pid
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(30)
            process.kill()


def settle(pid: int) -> None:
    """Waits until a process and its children are idle, so that what they do after an answer slows nobody else."""
    parent = psutil.Process(pid)
    family = [parent, *parent.children(recursive=True)]

    def used() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in family)

    def idle() -> bool:
        before = used()
        time.sleep(0.1)
        return used() - before < 0.015  # the system counts in steps of 0.01 s

    eventually(idle)


def memory(pid: int, field: str = "VmHWM") -> float:
    """A process's peak memory, or with `VmRSS` its present one, in MiB. Linux only."""
    (kibibytes,) = re.findall(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kibibytes) / 1024


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def seconds_to_give(expected: object, work: Callable[[], object]) -> float:
    began = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - began
    assert result == expected, f"the work gave {str(result)[:200]}"
    return seconds


def compare(
    title: str, one: Callable[[], float], other: Callable[[], float], *, rounds: int = 15, warm: bool = True
) -> None:
    """Measures the two in alternation."""
    report(title, [(one(), other()) for _ in range(rounds + warm)][warm:])


def report(title: str, pairs: list[tuple[float, float]]) -> None:
    """Prints the median of the ratios, with its range."""
    ratios = sorted(first / second for first, second in pairs)
    first, second = (statistics.median(side) for side in zip(*pairs, strict=True))
    spread = f"{ratios[0]:.2f} to {ratios[-1]:.2f} over {len(pairs)}"
    print(
        f"{title}: {statistics.median(ratios):.2f} times ({spread}); medians {first:.4g} and {second:.4g}", flush=True
    )
