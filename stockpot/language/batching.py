"""A batch runs inside one activity, so its body cannot do what only a workflow can."""

from collections.abc import Iterator

from stockpot.errors import ExpressionError
from stockpot.language import paths
from stockpot.language.controls import CONTROLS
from stockpot.language.expressions import Read, reads_of
from stockpot.language.plan import Graph, PlanNode, Program
from stockpot.language.report import Report
from stockpot.values import Path, dotted

_INSTANT = ("set", "condition", "switch", "fail", "foreach", "loop")


def check_batches(report: Report, program: Program, graph: Graph, path: Path = (), prefix: str = "") -> None:
    for id, node in graph.nodes.items():
        at = (*path, "nodes", id)
        if node.body and node.is_batched:
            missed = "the trigger `{}` would miss the events of its items, unless its `node` is outside the body"
            for reason in (*_obstacles(node.body), *map(missed.format, watchers(program, f"{prefix}{id}"))):
                report.error((*at, "with", "batch"), f"{dotted(at)} cannot have `batch`: {reason}. Remove one of them.")
        elif node.body:
            check_batches(report, program, node.body, at, f"{prefix}{id}.")


def _obstacles(body: Graph) -> Iterator[str]:
    for node in body.walk():
        if node.activity is None:
            if node.use in CONTROLS and (node.use not in _INSTANT or node.settings.get("every")):
                yield f"`{node.id}` in its body uses `{node.use}`, which waits or reaches beyond the item"
        elif node.activity.queue:
            yield f"`{node.id}` in its body runs on another queue"
        elif _expects_a_callback(node):
            yield f"`{node.id}` in its body can wait for a callback"


def _expects_a_callback(node: PlanNode) -> bool:
    pending = node.activity and node.activity.pending
    try:
        gives_url = Read("node", "callback_url") in reads_of(node.settings)
    except ExpressionError:
        gives_url = False
    return bool(
        pending and (pending.model_fields_set or gives_url or (node.use == "http" and node.settings.get("callback")))
    )


def watchers(program: Program, owner: str) -> list[str]:
    """The triggers that listen to nodes inside the body of `owner`, a path without indexes."""
    return [
        id
        for id, trigger in program.triggers.items()
        if trigger.on.startswith("node-") and paths.is_within(paths.without_indexes(trigger.node or f"{owner}."), owner)
    ]
