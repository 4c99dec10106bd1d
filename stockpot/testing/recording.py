"""Writes down a real run as a case."""

from collections.abc import Iterator
from datetime import datetime

from stockpot import api
from stockpot.client import Client
from stockpot.errors import BadValue
from stockpot.events import ENDED
from stockpot.language.plan import Plan, PlanNode
from stockpot.testing.script import find_node
from stockpot.values import Json, dumps


def case_from_run(client: Client, run_id: str, plan: Plan) -> dict[str, Json]:
    run = client.run(run_id)
    if run.status not in ENDED or run.status == "canceled":
        raise BadValue(f"The run is {run.status}. A case is made from one that has completed or failed.")
    mocks: dict[str, list[Json]] = {}
    events: list[Json] = []
    for prefix, each in _family(client, run):
        started = dict.fromkeys(event.get("nodeId") for event in client.stream(each.id) if event.type == "node-started")
        for path in started:
            spec = find_node(plan, prefix + path)
            if isinstance(spec, str):
                raise BadValue(f"The run has a node `{prefix}{path}` that this recipe has not: {spec}")
            if spec.activity or spec.use in ("approval", "call", "agent"):
                mocks.setdefault(prefix + path, []).extend(_mocks(client.node(each.id, path), spec, run))
            elif spec.use == "wait" and not prefix and (node := client.node(each.id, path)).status == "completed":
                events += [] if _emits(plan, node) else [_event(node, run)]
    expect = {"status": run.status, "nodes": {id: node.status for id, node in run.nodes.items()}}
    ending = {"error": {"code": run.error.code, "node": run.error.node_id}} if run.error else {"output": run.output}
    case = {"name": f"like run {run.id}", "now": run.started_at, "input": run.input}
    scripted = {path: each[0] if len(each) == 1 else each for path, each in mocks.items() if each}
    script = {key: value for key, value in (("mocks", scripted), ("events", events)) if value}
    return case | script | {"expect": expect | ending}


def _family(client: Client, run: api.Run, prefix: str = "") -> Iterator[tuple[str, api.Run]]:
    """The run and those that its triggers started. The child of a `call` is stood in for by its output."""
    yield prefix, run
    for child in map(client.run, run.child_run_ids):
        if child.trigger_id:
            yield from _family(client, client.wait(child.id, or_paused=True), f"{child.recipe}:")


def _mocks(node: api.Node, spec: PlanNode, run: api.Run) -> Iterator[Json]:
    for attempt in node.attempts:
        error, is_last = attempt.error, attempt is node.attempts[-1] and node.status != "canceled"
        if error is None and spec.use == "approval":
            yield {"approve": node.output["approved"], "values": node.output["values"]}
        elif error is None:
            yield {"output": _unparsed(node.output, spec)}
        elif error.code in ("approval_timeout", "callback_timeout"):
            yield {"approve" if spec.use == "approval" else "callback": None}
        else:
            yield {"error": _failure(error, spec) | {"retry": not is_last}}
    if node.status == "canceled" and spec.use != "approval":
        yield {"output": None, "after": max(_seconds(run.started_at, run.finished_at), 60)}


def _failure(error: api.Error, spec: PlanNode) -> dict[str, Json]:
    """The mock of a node with a child is the child's own error."""
    own = {"code": error.code, "message": error.message, "details": error.details}
    failure = error.details if error.details and not spec.activity else own
    return {key: failure[key] for key in own if failure.get(key) is not None}


def _unparsed(output: Json, spec: PlanNode) -> Json:
    """A reply from which the node's `parse` takes this output."""
    if spec.parse is None:
        return output
    reply = dumps(output) if isinstance(output, str) else output
    for key in reversed(spec.parse.path.split(".") if spec.parse.path else []):
        reply = {key: reply}
    return reply


def _emits(plan: Plan, wait: api.Node) -> bool:
    """Whether the recipe raises this event itself."""
    return any(
        node.use == "emit" and node.settings["event"] == wait.settings["event"] for node in plan.program.graph.walk()
    )


def _event(wait: api.Node, run: api.Run) -> Json:
    topic = {"name": wait.settings["event"]} | ({"key": wait.settings["key"]} if "key" in wait.settings else {})
    return topic | {"payload": wait.output, "after": _seconds(run.started_at, wait.finished_at)}


def _seconds(start: str | None, end: str | None) -> float:
    return (
        round((datetime.fromisoformat(end) - datetime.fromisoformat(start)).total_seconds(), 3) if start and end else 0
    )
