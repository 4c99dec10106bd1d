"""What a batch is told of the scopes around its items: only what they read, and a large value only by its place."""

from collections.abc import Mapping
from dataclasses import replace

from stockpot.engine.names import outwards, part_read
from stockpot.engine.node import Node
from stockpot.engine.state import NodeState, Scope
from stockpot.engine.step import Batch, Stored
from stockpot.language import paths
from stockpot.language.expressions import Read, reads_of
from stockpot.language.plan import Graph
from stockpot.values import Json
from stockpot.values.measuring import is_large


def surroundings_of(node: Node) -> list[Scope | Stored]:
    reads = _reads_in(node.spec.body) if node.spec.body else set()

    def is_read(name: str, key: str) -> bool:
        return Read(name, None) in reads or Read(name, key) in reads

    found: list[Scope | Stored] = []
    for scope, _ in outwards(node.turn, node.scope, None):
        names = {name: part_read(reads, name, value) for name, value in scope.names.items()}
        if scope.prefix == paths.ROOT and is_large(names["input"]):
            found.append(Stored(None, scope.seed))
            names["input"] = None
        nodes = {
            id: NodeState(each.status, output=each.output) for id, each in scope.nodes.items() if is_read("nodes", id)
        }
        for id, each in nodes.items():
            if is_large(each.output):
                found.append(Stored(scope.prefix + id, scope.seed))
                each.output = None
        found.append(replace(scope, data=None, names=names, nodes=nodes))
    return found


def scopes_of(batch: Batch, values: Mapping[Stored, Json]) -> dict[str, Scope]:
    scopes = {each.prefix: each for each in batch.surroundings if isinstance(each, Scope)}
    for stored in (each for each in batch.surroundings if isinstance(each, Stored)):
        if stored.path is None:
            scopes[paths.ROOT].names["input"] = values[stored]
        else:
            prefix, id = paths.split(stored.path)
            scopes[prefix].nodes[id].output = values[stored]
    return scopes


def _reads_in(body: Graph) -> set[Read]:
    return set(reads_of([[node.templates for node in body.walk()], body.output]))
