"""How an import grows with its document, and what a large connector costs the recipes that do not use it."""

import json
import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import count, product

import yaml

from benchmarks.authoring import recipe_of
from benchmarks.rig import compare, deployment, report, seconds_to_give, timed
from stockpot.values import Json
from tests.support.api import Api, expect

OPERATIONS, ROUNDS, TURNS = 1_000, 3, 20
RUN = {
    "nodes": {f"n{n}": {"use": "echo", "after": [f"n{n - 1}"] * (n > 0), "with": {"value": n}} for n in range(3)},
}
_editions = count()


def document_of(size: int) -> Json:
    """Each operation has a schema of its own, which refers to three others. Every schema leads to every other."""

    def schema(n: int) -> Json:
        return {"$ref": f"#/components/schemas/Thing{n % size}"}

    def thing(n: int) -> Json:
        about = f"What thing {n} has here, told at about the length that a vendor's reference would take for it."
        fields = {f"field{each}": {"type": "string", "maxLength": 200, "description": about} for each in range(59)}
        links = {"next": schema(n + 1), "owner": schema(n * 7 + 3), "parts": {"type": "array", "items": schema(n // 2)}}
        return {"type": "object", "required": ["field0"], "properties": fields | links}

    def operation(n: int) -> Json:
        content = {"application/json": {"schema": schema(n)}}
        filters = [{"name": f"filter{each}", "in": "query", "schema": {"type": "string"}} for each in range(5)]
        return {
            "operationId": f"putThing{n}",
            "summary": f"Replace thing {n}",
            "parameters": [{"name": "id", "in": "path", "required": True, "schema": {"type": "integer"}}, *filters],
            "requestBody": {"content": content},
            "responses": {"200": {"description": "The thing", "content": content}},
        }

    document = {
        "openapi": "3.0.3",
        "info": {"title": "Things", "version": "1"},
        "servers": [{"url": "https://things.example.com/EDITION"}],
        "paths": {f"/things{n}/{{id}}": {"put": operation(n)} for n in range(size)},
        "components": {"schemas": {f"Thing{n}": thing(n) for n in range(size)}},
    }
    return json.loads(json.dumps(document))  # nothing is shared, so YAML has no aliases


def imported(api: Api, text: bytes, size: int) -> float:
    """Each import replaces the one before with another."""
    content = text.replace(b"EDITION", b"v%d" % next(_editions))
    return seconds_to_give(
        size, lambda: expect(200, api.put(f"/connectors/things{size}", content=content, timeout=600))["operations"]
    )


def usual(works: dict[str, Callable[[], object]], until: Callable[[], bool] | None = None) -> dict[str, float]:
    """The median time of each, over a fixed number of turns or until something has ended."""
    turns: list[list[float]] = []
    while not (turns and until() if until else len(turns) == TURNS):
        turns.append([timed(work) for work in works.values()])
    return dict(zip(works, map(statistics.median, zip(*turns, strict=True)), strict=True))


def main() -> None:
    sizes = (OPERATIONS, OPERATIONS // 10)
    as_json = {size: json.dumps(document_of(size)).encode() for size in sizes}
    as_yaml = {
        size: yaml.dump(json.loads(as_json[size]), Dumper=yaml.CSafeDumper, width=200).encode() for size in sizes
    }
    with deployment() as stack, Api(stack.url, stack.api.key) as importer, ThreadPoolExecutor(1) as thread:
        api, recipe = stack.api, recipe_of(40)
        api.push("other", RUN)
        others: dict[str, Callable[[], object]] = {
            "validating another recipe": lambda: expect(200, api.post("/validate", content=recipe)),
            "running another recipe": lambda: seconds_to_give(
                2, lambda: api.post("/runs?wait=60", json={"recipe": "other"}).json()["output"]
            ),
        }
        usual(others)
        rounds = []
        for _ in range(ROUNDS):
            before = usual(others)
            importing = thread.submit(imported, importer, as_json[OPERATIONS], OPERATIONS)
            during = usual(others, importing.done)
            importing.result()
            rounds.append({"before": before, "during": during, "after": usual(others)})
            expect(204, api.delete(f"/connectors/things{OPERATIONS}"))
        for title, when in product(others, ("during", "after")):
            report(
                f"{title} {when} the import, against before",
                [(each[when][title], each["before"][title]) for each in rounds],
            )
        for format, texts in (("JSON", as_json), ("YAML", as_yaml)):
            whole, tenth = (partial(imported, api, texts[size], size) for size in sizes)
            title = f"importing {len(texts[OPERATIONS]) / 1e6:.1f} MB of {format} with {OPERATIONS:,} operations"
            compare(f"{title}, against a tenth of it", whole, tenth, rounds=ROUNDS, warm=False)


if __name__ == "__main__":
    main()
