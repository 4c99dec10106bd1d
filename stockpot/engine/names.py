"""The names that an expression sees. Only those that it reads are built."""

from collections.abc import Callable, Collection, Iterator, Mapping

from stockpot.engine.gathering import readable
from stockpot.engine.state import NodeState, Scope
from stockpot.engine.turn import Turn
from stockpot.language import paths
from stockpot.language.expressions import NOTHING, Budget, Missing, Read, reads_of, render
from stockpot.language.plan import Graph
from stockpot.values import Json, timestamp

Extras = Mapping[str, Callable[[], Json]]

_KEYS_TO_SUGGEST = 100  # in the message on a missing one


def evaluate(turn: Turn, template: Json, names: Mapping[str, Json], *, urls: list[str] | None = None) -> Json:
    """Render a template at the turn's expense. With `urls`, it is a `with` of which those keys are URLs."""
    budget = Budget()
    try:
        if urls:
            return {key: render(value, names, budget, url=key in urls) for key, value in template.items()}
        return render(template, names, budget)
    finally:
        turn.work += budget.work


def names_for(turn: Turn, template: Json, scope: Scope, reader: str | None, extras: Extras) -> dict[str, Json]:
    """For a template of the node `reader`, or, with none, of the scope as a whole."""
    names: dict[str, Json] = {}
    identity = turn.state.identity
    for name, key in reads_of(template):
        if name == "nodes":
            outputs = _ancestors(turn, scope, reader) if key is None else {key: _output(turn, scope, key)}
            names["nodes"] = names.get("nodes", {}) | outputs
        elif name in extras:
            names[name] = readable(extras[name]())
        elif name == "run":
            names[name] = {"id": identity.id, "recipe": turn.plan.main, "attempt": identity.attempt}
        elif name == "now":
            names[name] = timestamp(turn.now)
        elif name != "secrets":
            bound = (each.names[name] for each, _ in outwards(turn, scope, reader) if name in each.names)
            names[name] = readable(next(bound, NOTHING))
            if name == "previous" and names[name] is None:
                names[name] = NOTHING
    return names


def part_read(reads: Collection[Read], name: str, value: Json) -> Json:
    """Of an object, only the values that are read: the others may hold every item of a loop."""
    if isinstance(value, dict) and Read(name, None) not in reads:
        keys = sorted(read.key for read in reads if read.name == name and read.key in value if read.key is not None)
        others = dict.fromkeys(value) if len(value) <= _KEYS_TO_SUGGEST else {}
        return others | {key: value[key] for key in keys}
    return value if any(read.name == name for read in reads) else None


def for_an_activity(template: Json, names: dict[str, Json]) -> dict[str, Json]:
    """The names in a form that can be sent."""
    reads = set(reads_of(template))
    there = {name: part_read(reads, name, value) for name, value in names.items() if not isinstance(value, Missing)}
    if "nodes" in there:
        there["nodes"] = {id: value for id, value in there["nodes"].items() if not isinstance(value, Missing)}
    return there


def outwards(turn: Turn, scope: Scope, reader: str | None) -> Iterator[tuple[Scope, str | None]]:
    """The scope and those around it, as far as the edge of its recipe, each with the node that we are inside."""
    yield scope, reader
    while scope.address:
        prefix, reader = paths.split(paths.owner_of(scope.prefix)[0])
        scope = turn.state.scopes[prefix]
        yield scope, reader


def _output(turn: Turn, scope: Scope, id: str) -> Json:
    node = next(each.nodes[id] for each, _ in outwards(turn, scope, None) if id in each.nodes)
    if node.status == "completed":
        return readable(node.output)
    return Missing(lambda: f"`nodes.{id}` is missing: {_why(node)}. If it may be, add `| default(…)`.")


def _why(node: NodeState) -> str:
    return {"skipped": "the node was skipped", "failed": "the node failed"}.get(node.status, "it has not finished")


def _ancestors(turn: Turn, scope: Scope, reader: str | None) -> dict[str, Json]:
    outputs: dict[str, Json] = {}
    for each, inside in reversed(list(outwards(turn, scope, reader))):
        visible = each.nodes if inside is None else _before(turn.graph_of(each), inside)
        done = ((id, node) for id, node in each.nodes.items() if id in visible and node.status == "completed")
        outputs |= {id: readable(node.output) for id, node in done}
        turn.work += len(each.nodes)
    return outputs


def _before(graph: Graph, id: str) -> set[str]:
    found: set[str] = set()
    frontier = [id]
    while frontier:
        sources = {edge.source for edge in graph.nodes[frontier.pop()].after} - found
        found |= sources
        frontier += sources
    return found
