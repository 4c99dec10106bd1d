"""Time, memory and stored bytes at ten times the work: `python -m benchmarks.growth [WORK…]`.

Each size has a fresh stack, which first does a little of the same work.
"""

import random
import sqlite3
import sys
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from benchmarks.recipes import PURE_LOOP
from benchmarks.rig import deployment, memory, report
from stockpot.values import Json
from tests.support.deployment import Deployment
from tests.support.service import Service

ROUNDS = 3
ROWS_A_PAGE = 250

CALLS = """
nodes:
  each:
    use: foreach
    with: {items: "{{ range(input.items) }}", concurrency: 50}
    nodes:
      get: {use: http, with: {url: "{{ input.url }}/5/{{ item }}"}}
output: "{{ nodes.each | length }}"
"""
PREVIOUS = """
nodes:
  pages:
    use: loop
    with: {until: "index + 1 == input.items", max: 1000}
    nodes:
      get: {use: http, with: {url: "{{ input.url }}/250/{{ index }}"}}
      all: {use: set, after: get, with: {value: "{{ (previous | default([])) + nodes.get }}"}}
output: "{{ nodes.pages | length }}"
"""
COLLECT = """
nodes:
  pages:
    use: loop
    with: {until: "index + 1 == input.items", max: 1000, collect: true}
    nodes:
      get: {use: http, with: {url: "{{ input.url }}/250/{{ index }}"}}
output: "{{ nodes.pages | length }}"
"""
TABLE = """
nodes:
  table: {use: http, with: {url: "{{ input.url }}/{{ input.items }}/0"}}
  each:
    use: foreach
    after: table
    with: {items: "{{ range(input.items) }}", batch: 100}
    nodes:
      row: {use: set, with: {value: "{{ nodes.table[item].id }}"}}
output: "{{ nodes.each | length }}"
"""
LINES = """
nodes:
  table: {use: http, with: {url: "{{ input.url }}/{{ input.items }}/0"}}
  text:
    use: set
    after: table
    with: {value: "{% for row in data %}{{ row.id }},{{ row.text }}\\n{% endfor %}"}
output: "{{ nodes.text | trim | split('\\n') | length }}"
"""
CHILDREN = """
nodes:
  each:
    use: foreach
    with: {items: "{{ range(input.items) }}", concurrency: 20}
    nodes:
      child: {use: call, with: {recipe: child}}
output: "{{ nodes.each | length }}"
"""


def chain(nodes: int) -> Json:
    step = {"use": "set", "with": {"value": "{{ data + 1 }}"}}
    rest = {f"n{number}": {**step, "after": f"n{number - 1}"} for number in range(1, nodes)}
    return {"nodes": {"n0": {"use": "set", "with": {"value": 1}}, **rest}}


@dataclass(frozen=True)
class Work:
    title: str
    few: int
    recipe: Callable[[int], Json]
    output: Callable[[int], Json] = int


WORKS = {
    "items": Work("items with a pure body", 10_000, lambda _: PURE_LOOP, lambda items: list(range(0, 2 * items, 2))),
    "calls": Work("items with a call that gives 1 KB", 400, lambda _: CALLS),
    "previous": Work("pages gathered through `previous`", 20, lambda _: PREVIOUS, lambda pages: pages * ROWS_A_PAGE),
    "collect": Work("pages gathered by `collect`", 50, lambda _: COLLECT),
    "table": Work("rows of a table that batches read", 5_000, lambda _: TABLE),
    "lines": Work("rows written as lines by one expression", 5_000, lambda _: LINES),
    "children": Work("child runs", 100, lambda _: CHILDREN),
    "nodes": Work("nodes in a chain", 500, chain),
}


def rows(request: Json) -> Json:
    """`/250/7` gives the seventh page of 250 rows, of 200 bytes each."""
    _, count, seed = request.path.split("/")
    noise = random.Random(seed)
    return [{"id": id, "text": noise.randbytes(90).hex()} for id in range(int(count))]


def stored_megabytes(stack: Deployment) -> float:
    """The blobs, and the pages of the store and of Temporal's own database."""
    size = sum(file.stat().st_size for file in (stack.data / "blobs").rglob("*") if file.is_file())
    for file in stack.folder.rglob("*.db"):
        with closing(sqlite3.connect(file)) as db:
            size += db.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").fetchone()[0]
    return size / 1e6


def seconds_for(stack: Deployment, work: Work, size: int, url: str) -> float:
    began = time.perf_counter()
    id = stack.api.start(work.recipe(size), {"items": size, "url": url})
    latest = {"recipe": stack.api.run(id)["recipe"], "brief": True, "limit": 1}
    while stack.api.json("/runs", **latest)["runs"][0]["status"] in ("pending", "running"):
        time.sleep(min((time.perf_counter() - began) / 20, 0.5))
    seconds, run = time.perf_counter() - began, stack.api.run(id)
    assert run["output"] == work.output(size), run["error"]
    return seconds


def measure(work: Work, size: int) -> tuple[float, float, float]:
    with closing(Service()) as service, deployment() as stack:
        service.on("*", rows)
        stack.api.push("child", chain(1))
        seconds_for(stack, work, 2, service.url)
        peak, stored = memory(stack.worker.pid), stored_megabytes(stack)
        seconds = seconds_for(stack, work, size, service.url)
        return seconds, memory(stack.worker.pid) - peak, stored_megabytes(stack) - stored


def main() -> None:
    for work in (WORKS[name] for name in sys.argv[1:] or WORKS):
        rounds = [(measure(work, 10 * work.few), measure(work, work.few)) for _ in range(ROUNDS)]
        for index, unit in enumerate(("seconds", "MiB of worker growth", "MB stored")):
            title = f"{10 * work.few:,} and {work.few:,} {work.title}, {unit}"
            report(title, [(many[index], few[index]) for many, few in rounds])


if __name__ == "__main__":
    main()
