from collections.abc import Iterable, Iterator

from stockpot.language.controls import CONTROLS
from stockpot.language.plan import ERROR_SLOT, Graph
from stockpot.testing.player import Result


def unreached(graph: Graph, results: Iterable[Result]) -> list[str]:
    """The nodes that started in none of the results, and of the others the slots that none took."""
    return list(_unreached(graph, "", {each for result in results for each in result.reached}))


def _unreached(graph: Graph, prefix: str, reached: set[tuple[str, str | None]]) -> Iterator[str]:
    for id, node in graph.nodes.items():
        path = prefix + id
        if (path, None) not in reached:
            yield path
            continue
        slots = [
            *(node.settings["cases"] if node.use == "switch" else ()),
            *(CONTROLS[node.use].slots if node.use in CONTROLS else ()),
        ]
        yield from (
            f"{path}.{slot}" for slot in (*slots, *[ERROR_SLOT] * node.handles_error) if (path, slot) not in reached
        )
        if node.body:
            yield from _unreached(node.body, f"{path}.", reached)
