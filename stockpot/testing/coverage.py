from collections.abc import Iterable, Iterator

from stockpot.language.controls import slots_of
from stockpot.language.paths import FINALLY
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
        slots = [*slots_of(node), *node.catch, *[ERROR_SLOT] * bool(node.handles_error and node.next)]
        yield from (f"{path}.{slot}" for slot in slots if (path, slot) not in reached)
        tools = [node.conversation.parts[id] for id in node.conversation.tools] if node.conversation else []
        for inner in filter(None, (node.body, *tools, node.undo)):
            yield from _unreached(inner, f"{path}.", reached)
    if graph.last:
        yield from _unreached(graph.last, f"{prefix}{FINALLY}.", reached)
