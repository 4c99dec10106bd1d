"""A warm call of JavaScript against one of Python, in milliseconds. The two take turns.

A bare call is the component's function alone. A node is that call within a run, with all that the run spends on it.
"""

import asyncio
import time
from itertools import count
from types import SimpleNamespace

from activities.builtin.scripts.code import code
from benchmarks.rig import compare, embedded, seconds_to_give
from tests.support.api import Api

CALLS, NODES, ITEMS = 200, 20, 500
ROWS = [{"id": number, "name": f"row {number}", "price": number + 0.5} for number in range(1_000)]
ADDING = {"javascript": "return data + 1", "python": "data + 1"}
FILTERING = {
    "javascript": "return data.filter((row) => row.id % 2).map((row) => ({id: row.id, gross: row.price * 2}))",
    "python": "[{'id': row['id'], 'gross': row['price'] * 2} for row in data if row['id'] % 2]",
}
FILTERED = [{"id": row["id"], "gross": row["price"] * 2} for row in ROWS if row["id"] % 2]

_serial = count()


async def bare_call(language: str, source: str, data: object, expected: object, calls: int, is_new: bool) -> float:
    ctx, began = SimpleNamespace(data=data), time.perf_counter()
    for _ in range(calls):
        output = await code(f"{next(_serial)}\n{source}" if is_new else source, language=language, ctx=ctx)
        assert output == expected, output
    return (time.perf_counter() - began) * 1000 / calls


def compare_bare(title: str, sources: dict[str, str], *case: object, calls: int, is_new: bool = False) -> None:
    def side(language: str) -> float:
        return asyncio.run(bare_call(language, sources[language], *case, calls, is_new))

    compare(f"a bare call, {title}", lambda: side("javascript"), lambda: side("python"))


def chain(language: str) -> dict[str, object]:
    settings = {"language": language, "source": ADDING[language]}
    nodes = {f"n{at + 1}": {"use": "code", "after": f"n{at}", "with": settings} for at in range(NODES)}
    return {"nodes": {"n0": {"use": "set", "with": {"value": 0}}, **nodes}}


def batch(language: str) -> dict[str, object]:
    settings = {"language": language, "source": ADDING[language]}
    body = {
        "n": {"use": "set", "with": {"value": "{{ item }}"}},
        "add": {"use": "code", "after": "n", "with": settings},
    }
    each = {"use": "foreach", "with": {"items": list(range(ITEMS)), "batch": True}, "nodes": body}
    return {"nodes": {"each": each}, "output": "{{ nodes.each | length }}"}


def compare_nodes(api: Api, title: str, recipes: dict[str, object], nodes: int) -> None:
    def finish(language: str) -> object:
        return api.post("/runs", json={"recipe": language}, params={"wait": 60}).json()["output"]

    def side(language: str) -> float:
        return seconds_to_give(nodes, lambda: finish(language)) * 1000 / nodes

    for language, recipe in recipes.items():
        api.push(language, recipe)
    compare(f"a node in a run, {title}", lambda: side("javascript"), lambda: side("python"), rounds=9)


def main() -> None:
    compare_bare("adding 1", ADDING, 1, 2, calls=CALLS)
    compare_bare(f"filtering {len(ROWS):,} rows", FILTERING, ROWS, FILTERED, calls=CALLS // 10)
    compare_bare("not warm: a new source each time", ADDING, 1, 2, calls=CALLS // 10, is_new=True)
    with embedded() as stack:
        compare_nodes(stack.api, f"one of {NODES} in a chain", {each: chain(each) for each in ADDING}, NODES)
        compare_nodes(stack.api, f"one of {ITEMS} in batches", {each: batch(each) for each in ADDING}, ITEMS)


if __name__ == "__main__":
    main()
