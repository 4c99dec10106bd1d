"""What should take no more memory however large it is. Each size has a fresh stack."""

import itertools
import tempfile
from pathlib import Path

from benchmarks.rig import deployment, memory
from tests.support import agents
from tests.support.service import Reply, Service

MIB = 1024 * 1024
FILE = """
nodes:
  get:  {use: http, with: {url: "{{ input.url }}", response: file}}
  copy: {use: export, after: get, with: {filename: copy.bin}}
"""
FETCH = """
nodes:
  get:   {use: http, with: {url: "{{ input.url }}"}}
  count: {use: set, after: get, with: {value: "{{ data | length }}"}}
"""


def file(mebibytes: int) -> tuple[float, float]:
    """The peak MiB of the worker and of the gateway."""
    service = Service()
    url = service.on("/", lambda _: Reply(itertools.repeat(b"x" * MIB, mebibytes)))
    with deployment() as stack:
        id = stack.api.output(FILE, {"url": url})["id"]
        with stack.api.stream("GET", f"/files/{id}") as download:
            assert sum(map(len, download.iter_bytes())) == mebibytes * MIB
        service.close()
        return memory(stack.worker.pid), memory(stack.gateway.pid)


def fetching(runs: int) -> float:
    """The peak MiB of a worker that has done this many runs, each with a value of 8 MiB."""
    service = Service()
    url = service.on("/", "x" * 8 * MIB)
    with deployment() as stack:
        for _ in range(runs):
            assert stack.api.output(FETCH, {"url": url}) == 8 * MIB
        service.close()
        return memory(stack.worker.pid)


def printing(megabytes: int) -> float:
    """The peak MiB of a runner whose agent prints this much."""
    with tempfile.TemporaryDirectory() as folder:
        backends = Path(folder, "backends.yaml")
        backends.write_text("backends: {shell: {adapter: process, command: [sh]}}")
        with deployment(backends=backends) as stack:
            id = agents.create(stack.api, "shell")
            agents.take_turn(stack.api, id, f"head -c {megabytes}000000 /dev/zero | tr '\\0' x")
            return memory(agents.runner_of(stack.api, id)["pid"])


def main() -> None:
    for title, small, large, units in (
        ("a file of 50 and 500 MiB", file(50), file(500), ("MiB worker peak", "MiB gateway peak")),
        ("5 and 50 runs with a value of 8 MiB", [fetching(5)], [fetching(50)], ["MiB worker peak"]),
        ("an agent that prints 1 and 100 MB", [printing(1)], [printing(100)], ["MiB runner peak"]),
    ):
        for one, other, unit in zip(small, large, units, strict=True):
            print(f"{title}: {one:.1f} and {other:.1f} {unit}, {other / one:.2f} times")


if __name__ == "__main__":
    main()
