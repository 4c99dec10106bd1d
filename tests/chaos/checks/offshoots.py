"""What a run gives rise to: children, agent runs, restored copies and deliveries."""

import base64
import hmac
import json
from collections import Counter

from tests.chaos.checks.case import AGENT, logged


def children(case):
    """Each trigger fires once for each of its events, and `call`, `agent` and a tool start one child."""
    of_kind = {"order": ["invoice", "reserve", *case.item_steps("pack[{}].box")], "agent": [AGENT]}
    of_kind["desk"] = ["reserve", "reserve", "refund"]
    expected = Counter(of_kind.get(case.order.kind, []))
    for root in case.roots:
        own = [run for run in case.runs if run.parent == root.id]
        started = Counter(run.input["about"] if run.recipe == "audit" else run.recipe for run in own)
        if started != expected:
            yield f"children missing: {list(expected - started)}; in excess: {list(started - expected)}"
        unawaited = {run.id for run in own if run.recipe == "audit" and run.input["about"] != "reserve"}
        for type, may_lack in (("child-started", set()), ("child-completed", unawaited)):  # the run may end first
            ids = [event["childRunId"] for event in logged(root, type)]
            if sorted([*ids, *may_lack.difference(ids)]) != sorted(run.id for run in own):
                yield f"the log has `{type}` for {ids}, and the API the children {[run.id for run in own]}"


def agents(case):
    """The turn is taken once and ends once, and the node gives what the agent said and changed."""
    if case.order.kind != "agent":
        return
    turns, work = case.calls_of("turn"), case.output.get("work") or {}
    if len(turns) != 1:
        yield f"the turn was taken {len(turns)} times"
    if not any(work.get("message") == turn.receipt and f"+{turn.receipt}" in work["diff"] for turn in turns):
        yield f"the node gave {work}, which is not what the agent said and wrote"
    for run in (run for run in case.runs if run.recipe == AGENT):
        if (ends := [event["status"] for event in logged(run, "terminal_status")]) != ["completed"]:
            yield f"the turn of {run.id} ended as {ends}"
        if (said := [event["text"] for event in logged(run, "assistant_message")]) != [work.get("message")]:
            yield f"the log of {run.id} has the messages {said}"


def checkpoints(case):
    """The node saves one. A restore makes one copy, which keeps what was done and hears the same callback."""
    if case.order.kind != "checkpoint":
        return
    if (saved := case.root.checkpoints.count("by the node")) != 1:
        yield f"the node saved {saved} checkpoints"
    restored, ids = case.ledger.restored.get(case.order.name, []), [run.id for run in case.copies]
    if len(ids) != 1 or restored != ids * 2:
        yield f"its two restores were accepted as {restored}, and the copies are {ids}"
    for copy in case.copies:
        output = copy.output or {}
        if (steps := {call.step for call in case.calls if call.run == copy.id}) != {"close"}:
            yield f"the copy {copy.id} called {sorted(steps)}, and only close was left"
        is_same = all(output.get(place) == case.output.get(place) for place in ("first", "job"))
        if not is_same or not case.is_reply_to("close", output.get("close"), copy):
            yield f"the copy {copy.id} gave {output}, and the original {case.output}"


def deliveries(case):
    """The run's end arrives, signed and under one id, and is sent until it is taken."""
    if case.order.kind != "delivery":
        return
    run = case.root
    if not any(delivery.is_taken for delivery in case.deliveries):
        yield f"none of {len(case.deliveries)} attempts was taken"
    if run.deliveries != ["delivered"]:
        yield f"the API has the deliveries {run.deliveries}"
    if len(ids := {delivery.id for delivery in case.deliveries}) > 1:
        yield f"the end came under {len(ids)} ids"
    for delivery in case.deliveries:
        if json.loads(delivery.body) != {
            "runId": run.id,
            "status": run.status,
            "output": run.output,
            "error": run.error,
        }:
            yield f"{delivery.body} is not how the run ended"
        if delivery.signature != _signature(delivery, case.ledger.signing_secret):
            yield f"the signature {delivery.signature} is wrong"


def _signature(delivery, secret):
    key = base64.b64decode(secret.removeprefix("whsec_"))
    digest = hmac.digest(key, f"{delivery.id}.{delivery.timestamp}.{delivery.body}".encode(), "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"
