"""The rounds of a conversation, cut short enough to be shown together."""

from itertools import pairwise

from sqlalchemy import Connection, select

from stockpot import api
from stockpot.conversations.past import error_of, in_order, owner_of
from stockpot.engine.step import NodeRecord
from stockpot.errors import NotFound
from stockpot.language import paths
from stockpot.secrets.sealing import masked
from stockpot.store import nodes, runs
from stockpot.store import tables as t
from stockpot.values import Json
from stockpot.values.bounding import bounded


def page(db: Connection, tenant: str, run_id: str, path: str, last: int | None, limit: int) -> api.Rounds:
    """Those up to the one numbered `last`, or else the latest."""
    plan = runs.plan_of(db, runs.get(db, tenant, run_id))
    if plan.flaw_of(path) or not plan.trail(path)[-1].conversation:
        raise NotFound(f"`{path}` is not an `llm` node with `tools` or `memory`.", code="node_not_found")
    within = (t.nodes.c.owner_id == run_id, t.nodes.c.path > f"{path}[", t.nodes.c.path < f"{path}[~")
    ids = {
        paths.index_in(path, each): paths.split(each)[1] for each in db.scalars(select(t.nodes.c.path).where(*within))
    }
    starts = sorted(index for index, id in ids.items() if id == paths.MODEL)
    spans = list(enumerate(pairwise([*starts, max(ids, default=0) + 1]), 1))[:last][-limit:]
    found = []
    for number, span in spans:
        prefixes = [paths.body_prefix(path, index) for index in range(*span)]
        if parts := in_order(path, nodes.records_under(db, run_id, prefixes).values()):
            found.append(_round(db, number, *parts))
    return api.Rounds(rounds=found, count=len(starts))


def _round(db: Connection, number: int, model: NodeRecord, *tools: NodeRecord) -> api.Round:
    reply, made = model.output or {}, {owner_of(each.path)[1]: each for each in tools}
    calls = enumerate(reply.get("calls", ()), owner_of(model.path)[1] + 1)
    return api.Round(
        number=number,
        node_id=model.path,
        status=model.status,
        text=_shown(reply.get("text")),
        usage=reply.get("usage"),
        error=_shown(error_of(model)["message"] or reply.get("complaint")),
        calls=[_call(db, call, made.get(index)) for index, call in calls],
    )


def _call(db: Connection, call: Json, part: NodeRecord | None) -> api.ToolCall:
    asked = api.ToolCall(name=call["name"], arguments=_shown(call["arguments"]))
    if part:
        asked.node_id, asked.status, asked.child_run_id = part.path, part.status, part.child
        asked.result, asked.error = _shown(part.output), _shown(error_of(part)["message"])
    if asked.status == "running" and (child := runs.find(db, asked.child_run_id or "")) and child.status == "paused":
        asked.status = "paused"
    return asked


def _shown(value: Json) -> Json:
    """Masked first, so that no sealed secret is cut in two."""
    return bounded(masked(value))
