"""What the benchmarks share."""

import re
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.support.deployment import Deployment


@contextmanager
def deployment(**settings: object) -> Iterator[Deployment]:
    with tempfile.TemporaryDirectory(prefix="stockpot-bench-") as folder, Deployment(Path(folder), **settings) as stack:
        yield stack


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
