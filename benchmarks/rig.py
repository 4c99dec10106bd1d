"""What the benchmarks share."""

import re
import tempfile
from collections.abc import Iterator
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
