"""The names that an expression sees. Only those that it reads are built."""

import uuid
from collections.abc import Callable, Collection, Iterator, Mapping

from stockpot.engine.gathering import readable
from stockpot.engine.state import NodeState, Scope, derive_key
from stockpot.engine.tokens import ApprovalLink
from stockpot.engine.turn import Turn
from stockpot.language import paths
from stockpot.language.bound import render_settings
from stockpot.language.expressions import NOTHING, Budget, Missing, Read, reads_of, render
from stockpot.language.expressions.lacking import holds_despite_lacks
from stockpot.language.plan import Activity, Graph
from stockpot.values import Json, timestamp

Extras = Mapping[str, Callable[[], Json]]

SEED = "seed of uuid"
"""Among the extras: what tells this rendering from every other, and is the same whenever it is repeated."""

_KEYS_TO_SUGGEST = 100  # in the message on a missing one


def holds_for(turn: Turn, test: Json, names: Mapping[str, Json]) -> bool:
    """Put a test to the `error` among the names."""
    budget = Budget()
    try:
        return holds_despite_lacks(test, names, ("error",), budget)
    finally:
        turn.work += budget.work


def evaluate(turn: Turn, template: Json, names: Mapping[str, Json], *, of: Activity | None = None) -> Json:
    """Render a template at the turn's expense. With `of`, it is that activity's `with`."""
    budget = Budget()
    try:
        if of:
            return render_settings(template, names, budget, of.urls, of.bound)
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
            ending = _bound(turn, scope, name, {}) if scope.is_shielded else {}
            names[name] = {"id": identity.id, "recipe": turn.plan.main, "attempt": identity.attempt, **ending}
        elif name == "uuid":  # unless it is what a `foreach` calls its items
            seed = extras[SEED]() if SEED in extras else derive_key(identity.id, scope.seed, scope.prefix)
            names[name] = _bound(turn, scope, name, str(uuid.UUID(derive_key(name, seed), version=4)))
        elif name == "links" and key and _bound(turn, scope, name, NOTHING) is NOTHING:
            names[name] = names.get(name, {}) | _link_to(turn, scope, key)
        elif name == "now":
            names[name] = timestamp(turn.now)
        elif name != "secrets":
            names[name] = readable(_bound(turn, scope, name, _unknown(name) if scope.cleanup else NOTHING))
            if name == "previous" and names[name] is None:
                names[name] = NOTHING
    return names


def _bound(turn: Turn, scope: Scope, name: str, default: Json) -> Json:
    return next((each.names[name] for each, _ in outwards(turn, scope, None) if name in each.names), default)


def _link_to(turn: Turn, scope: Scope, id: str) -> dict[str, str]:
    identity = turn.state.identity
    for each, _ in outwards(turn, scope, None):
        if (node := turn.graph_of(each).nodes.get(id)) and node.use == "approval":
            token = ApprovalLink(identity.id, each.prefix + id).signed(identity.callback_secret)
            return {id: f"{identity.public_url}/approvals/{token}"}
    return {}


def _unknown(name: str) -> Missing:
    return Missing(lambda: f"`{name}` was not kept for this undo: the version in which its node ran did not read it.")


def kept_for_undo(turn: Turn, template: Json, scope: Scope, reader: str) -> dict[str, Json]:
    """What the undo of `reader` reads, but for the run's input and its top-level nodes, which stay at hand."""
    inner = [each for each, _ in outwards(turn, scope, reader) if each.prefix != paths.ROOT]
    reads, kept, outputs = set(reads_of(template)), dict[str, Json](), dict[str, Json]()
    for each in reversed(inner):
        kept |= {name: value for name, value in each.names.items() if any(read.name == name for read in reads)}
        done = ((id, node) for id, node in each.nodes.items() if node.status == "completed")
        outputs |= {id: node.output for id, node in done if reads & {Read("nodes", id), Read("nodes", None)}}
    return kept | {"nodes": outputs} if outputs else kept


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
        prefix, reader = (scope.cleanup.host, None) if scope.cleanup else paths.split(paths.owner_of(scope.prefix)[0])
        if turn.state.scopes[prefix].depth != scope.depth:  # an undo from an included recipe that has ended
            return
        scope = turn.state.scopes[prefix]
        yield scope, reader


def _output(turn: Turn, scope: Scope, id: str) -> Json:
    if id in scope.names.get("nodes", ()):
        return readable(scope.names["nodes"][id])
    node = next((each.nodes[id] for each, _ in outwards(turn, scope, None) if id in each.nodes), NodeState())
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
    return {**outputs, **scope.names.get("nodes", {})}


def _before(graph: Graph, id: str) -> set[str]:
    found: set[str] = set()
    frontier = [id]
    while frontier:
        sources = {edge.source for edge in graph.nodes[frontier.pop()].after} - found
        found |= sources
        frontier += sources
    return found
