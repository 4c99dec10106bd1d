"""A ledger with nothing wrong in it, made up for the checker's tests. It has an order of each kind, named after it."""

import base64
import json
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime

from standardwebhooks.webhooks import Webhook

from tests.chaos.ledger import (
    Announcement,
    Call,
    Callback,
    Command,
    Deadline,
    Delivery,
    Ledger,
    Outage,
    Poll,
    Round,
    Run,
)
from tests.chaos.model import said_at
from tests.chaos.script import MODEL_STEPS, Order

STARTED_AT, COMPLETED_AT = 0, 100
_SECRET = f"whsec_{base64.b64encode(b'a secret of the tenant').decode()}"
_APPROVED = {"approved": True, "values": {"from": "Ann"}}


def sound_ledger():
    ledger = Ledger([], signing_secret=_SECRET, outages=[Outage("loss", "temporal", 40, 45)])
    for add in (
        *(_order, _callback, _burst, _poll, _local, _batch, _event),
        *(_pause, _retry, _approval, _checkpoint, _delivery, _agent),
        *(_saga, _race, _memory, _progress, _desk),
    ):
        add(ledger)
    return ledger


def event(type, at=COMPLETED_AT, **fields):
    return {"type": type, "time": datetime.fromtimestamp(at, UTC).isoformat(), **fields}


def set_log(run, events):
    run.events, run.last_seq = [each | {"seq": seq} for seq, each in enumerate(events, 1)], len(events)


def _attempt(steps, between=(), number=1, status="completed"):
    return [
        event("execution-started", STARTED_AT, attempt=number),
        *(event("node-started", STARTED_AT, nodeId=step) for step in steps),
        *between,
        *(event("node-completed", nodeId=step) for step in steps),
        event("execution-completed", status=status),
    ]


def _run(ledger, order, id, recipe, output, calls, *, waits=(), children=(), also=(), **fields):
    """It made the `calls`, in order, and the `waits` were resumed."""
    between = [event(type, STARTED_AT, nodeId=step) for step in waits for type in ("node-paused", "node-resumed")]
    between += [event(type, childRunId=child) for child in children for type in ("child-started", "child-completed")]
    own = {"parent": None, "input": {"order": order}, "status": "completed", "error": None} | fields
    run = Run(id, recipe, output=output, last_seq=0, events=[], **own)
    set_log(run, _attempt(list(dict.fromkeys([*calls, *waits])), [*between, *also]))
    ledger.runs.append(run)
    ledger.calls += [Call(order, id, step, f"key of {id} {step}", at, step) for at, step in enumerate(calls, 1)]
    return run


def _root(ledger, kind, calls, output=(), order=(), **more):
    """Its output has the reply to each of its calls, unless `output` has something else there."""
    ledger.orders.append(Order(kind, kind, **dict(order)))
    ledger.accepted[kind] = [kind, kind]
    replies = {step: _reply(step) for step in (*calls, "close")}
    return _run(ledger, kind, kind, kind, replies | dict(output), [*calls, "close"], **more)


def _reply(step):
    return {"receipt": step}


def _call_back(ledger, order, step, result, answer="resumed", at=10):
    ledger.callbacks.append(Callback(order, step, "plain", result, at, 1, answer, at + 1))


def _command(ledger, order, type, at, answer="accepted", /, **payload):
    state = "confirmed" if answer == "accepted" else None
    ledger.commands.append(Command(order, order, type, payload, at, answer, at + 0.1, state=state))


def _order(ledger):
    """`reserve` was refused once, `ship` was called back twice, and `pay` early."""
    boxes = ["pack[0].box", "pack[1].box"]
    audited = ["reserve", *boxes]
    output = {"sized": _reply("small"), "boxes": [_reply(step) for step in boxes], "pay": "paid", "shipped": "first"}
    ledger.calls.append(Call("order", "order", "reserve", "key of order reserve", 0, None))
    calls, order = ["reserve", "small", *boxes, "ship", "rested"], {"size": 2, "style": "twice"}
    _root(ledger, "order", calls, output, order, waits=["ship"], children=[*audited, "invoice"])
    for step in audited:
        input = {"order": "order", "about": step}
        _run(ledger, "order", step, "audit", _reply("note"), ["note"], parent="order", input=input)
    _run(ledger, "order", "invoice", "invoice", "paid", ["pay"], waits=["pay"], parent="order")
    _call_back(ledger, "order", "ship", "first")
    _call_back(ledger, "order", "ship", "second", "noop", at=12)
    _call_back(ledger, "order", "pay", "paid", "buffered")


def _callback(ledger):
    """It was held across the loss."""
    recovered = [event("execution-recovered", 50, reason="restore")]
    _root(ledger, "callback", ["job"], {"job": "done"}, {"held_for": "loss 1"}, waits=["job"], also=recovered)
    _call_back(ledger, "callback", "job", "done")


def _burst(ledger):
    steps = ["jobs[0].job", "jobs[1].job"]
    results = [f"{step} {'x' * 20_000}" for step in steps]
    _root(ledger, "burst", steps, {"jobs": results}, {"size": 2}, waits=steps)
    for step, result in zip(steps, results, strict=True):
        _call_back(ledger, "burst", step, result)


def _poll(ledger):
    """The second poll beat a callback."""
    _root(ledger, "poll", ["job"], {"job": "polled"}, {"style": "raced"}, waits=["job"])
    ledger.polls += [Poll("poll", None), Poll("poll", "polled")]
    _call_back(ledger, "poll", "job", "posted", "noop")


def _progress(ledger):
    """Two ends came before the first reply."""
    _root(ledger, "progress", ["job"], {"job": "one end"}, {"style": "twice"}, waits=["job"])
    _call_back(ledger, "progress", "job", "one end", "buffered")
    _call_back(ledger, "progress", "job", "another end", "buffered", at=12)


def _local(ledger):
    _root(ledger, "local", ["first", "middle", "last"])


def _batch(ledger):
    dishes = [{step: f"dishes[{index}].{step}" for step in ("wash", "dry")} for index in range(2)]
    output = {"dishes": [{step: _reply(path) for step, path in dish.items()} for dish in dishes]}
    _root(ledger, "batch", [path for dish in dishes for path in dish.values()], output, {"size": 2})


def _event(ledger):
    """The wait timed out, and the bell came just after."""
    timed_out = [
        event(f"node-{type}", at, nodeId="first") for type, at in (("started", 0), ("paused", 0), ("failed", 2))
    ]
    heard = ["first bell", "second bell", "the card"]
    _root(ledger, "event", ["missed"], {"heard": heard}, {"style": "close"}, also=timed_out)
    for at, name, payload in ((0, "card", heard[2]), (2, "bell", heard[0]), (3, "bell", heard[1])):
        _command(ledger, "event", "event", at, name=name, payload=payload)
    ledger.deadlines += [Deadline("event", "event", 1, "first", "at noon") for _ in range(2)]


def _pause(ledger):
    _root(ledger, "pause", ["first"])
    _command(ledger, "pause", "pause", 1.2)
    _command(ledger, "pause", "resume", 1.8)


def _retry(ledger):
    output = {"job": "done", "review": _APPROVED, "heard": ["the bell"]}
    run = _root(ledger, "retry", ["first", "job"], output, attempt=2)
    canceled = [event("node-started", nodeId="job"), event("node-canceled", nodeId="job")]
    set_log(run, _attempt(["first"], canceled, status="canceled") + _attempt(["job", "close"], number=2))
    _call_back(ledger, "retry", "job", "done")
    _command(ledger, "retry", "approve", 10, **_APPROVED)
    _command(ledger, "retry", "cancel", 12)
    _command(ledger, "retry", "retry", 13)


def _approval(ledger):
    _root(ledger, "approval", [], {"review": dict(_APPROVED), "branch": "granted"}, waits=["review"])
    _command(ledger, "approval", "approve", 1, **_APPROVED)
    _command(ledger, "approval", "approve", 1, "not_waiting", approved=False, values={"from": "Bob"})


def _checkpoint(ledger):
    saved = ["by the node", "by hand"]
    run = _root(ledger, "checkpoint", ["first", "job"], {"job": "done"}, waits=["job"], checkpoints=saved)
    _run(ledger, "checkpoint", "copy", "checkpoint", dict(run.output), ["close"], waits=["job"], restored_from="saved")
    ledger.restored["checkpoint"] = ["copy", "copy"]
    _call_back(ledger, "checkpoint", "job", "done")


def _delivery(ledger):
    """The first attempt was refused."""
    run = _root(ledger, "delivery", [], deliveries=["delivered"])
    body = json.dumps({"runId": run.id, "status": "completed", "output": run.output, "error": None})
    signature = Webhook(_SECRET).sign("end", datetime.fromtimestamp(COMPLETED_AT, UTC), body)
    for is_taken in (False, True):
        ledger.deliveries.append(Delivery("delivery", "end", str(COMPLETED_AT), signature, body, is_taken))


def _agent(ledger):
    work = {"message": "turn", "diff": "+++ b/receipt.txt\n+turn\n"}
    _root(ledger, "agent", [], {"work": work}, children=["its agent"])
    run = _run(ledger, "agent", "its agent", "stockpot.agent", work, [], parent="agent", input={})
    set_log(run, [event("assistant_message", text="turn"), event("terminal_status", status="completed")])
    ledger.calls.append(Call("agent", "agent", "turn", None, 0, "turn"))


def _saga(ledger):
    """It was canceled, and failed after its retry. Its calls are a second apart, from 10 and from 30."""
    ledger.orders.append(Order("saga", "saga", style="canceled", nth=1))
    ledger.accepted["saga"] = ["saga", "saga"]
    run = _run(ledger, "saga", "saga", "saga", None, [], status="failed", attempt=2, cleanup_errors=["deposit.undo"])
    stay = ["stay.hotel", "stay.rooms[0].room", "stay.rooms[1].room"]
    cleanup = [*(f"{step}.undo" for step in (*reversed(stay), "deposit", "flight")), "finally.report"]
    log = []
    for attempt, end, first, steps in (
        (1, "canceled", 10, ["deposit", "flight", "lounge", *stay, *cleanup]),
        (2, "failed", 30, ["flight", "lounge", *stay, "stay.pay", *cleanup]),
    ):
        log += _attempt(steps, number=attempt, status=end)
        for at, step in enumerate(steps, first):
            booking = f"{step.removesuffix('.undo')} {1 if step == 'deposit.undo' else attempt}"
            about = booking if step.endswith(".undo") else end if step == "finally.report" else None
            name = f"{step} {attempt}"
            ledger.calls.append(Call("saga", "saga", step, f"key of {name}", at, name, attempt, about))
        _call_back(ledger, "saga", "stay.hotel.undo", f"undone {attempt}", at=first + 8.5)
    set_log(run, log)
    error = {"nodeId": "stay.pay", "details": {"body": {"attempt": 2}}}
    input = {"runId": "saga", "status": "failed", "error": error}
    _run(ledger, "saga", "pager", "pager", _reply("page"), ["page"], input=input)


def _race(ledger):
    """The delay won, and the event came just after."""
    won = [
        event("node-started", 0, nodeId="first"),
        event("node-started", 0, nodeId="first.late", dueAt=event("", 2)["time"]),
        event("node-completed", 2, nodeId="first.late"),
        event("node-completed", 2, nodeId="first", slot="late"),
    ]
    heard = ["first half", "second half"]
    _root(ledger, "race", ["missed"], {"heard": heard}, {"style": "close"}, also=won)
    for at, payload in enumerate(heard, 2):
        ledger.announcements += [Announcement("race", payload, payload, each, at) for each in ("buffered", "duplicate")]


def _memory(ledger):
    """A second order lists one of its items. Their throttled calls come at 1, 2 and 3."""
    steps = ["counts[0].tell", "counts[1].tell"]
    input = {"order": "memory", "tickets": [1, 2]}
    _root(ledger, "memory", steps, {"fresh": [1, 2], "counts": [3, 1]}, {"size": 2}, input=input)
    ledger.orders.append(Order("rival", "memory"))
    ledger.accepted["rival"] = ["rival", "rival"]
    output, input = {"fresh": [3], "counts": [2], "close": _reply("close")}, {"order": "rival", "tickets": [2, 3]}
    _run(ledger, "rival", "rival", "memory", output, [steps[0], "close"], input=input)
    ledger.calls[-2].at, ledger.counter = 3, 3


def _desk(ledger):
    """A second order of the same caller begins when the first has ended, and its last call is in flight at the loss."""
    first = _conversation(ledger, "desk", [], 1)
    second = _conversation(ledger, "again", first, 4)
    ledger.memories["caller 0"] = [{"messages": first}, {"messages": second}]
    next(run for run in ledger.runs if run.id == "again").events[0].update(event("execution-started", 10))
    for call in ledger.calls:
        call.at += 10 * (call.order == "again")
    said, usage = said_at(MODEL_STEPS[-1], "#7")
    ledger.rounds.append(replace(deepcopy(ledger.rounds[-1]), said=said, usage=usage))
    ledger.calls.append(Call("again", "again", MODEL_STEPS[-1], None, 50, "#7"))


def _conversation(ledger, name, recalled, first_number):
    messages, children = [{"role": "user", "content": f"{name} {name}"}], []
    for number, step in enumerate(MODEL_STEPS, first_number):
        said, usage = said_at(step, f"#{number}")
        ledger.rounds.append(Round(name, step, deepcopy([*recalled, *messages]), said, usage))
        messages.append(deepcopy(said))
        for call in said["calls"]:
            messages.append({"role": "tool", "id": call["id"], "content": _tool(ledger, name, call)})
            children += [call["id"]] if call["name"] != "haggle" else []
    total = {key: sum(each.usage[key] for each in ledger.rounds[-3:]) for key in usage}
    output = {"desk": {"text": said["content"], "usage": total}, "close": _reply("close")}
    news = [event(type, childRunId=child) for type in ("child-started", "child-completed") for child in children]
    ledger.orders.append(Order(name, "desk"))
    ledger.accepted[name] = [name, name]
    _run(ledger, name, name, "desk", output, [*MODEL_STEPS, "close"], also=news)
    for call in ledger.calls[-4:-1]:
        call.key = None
    return messages


def _tool(ledger, order, call):
    id, own = call["id"], {"parent": order, "input": {"order": order, **call["arguments"]}}
    if call["name"] == "reserve":
        run = _run(ledger, order, id, "reserve", _reply(id), ["hold"], **own)
        ledger.calls[-1].receipt = id
        return json.dumps(run.output)
    if call["name"] == "refund":
        _call_back(ledger, order, "repay", f"{order} repaid")
        return _run(ledger, order, id, "refund", f"{order} repaid", ["repay"], waits=["repay"], **own).output
    return "unknown_tool: There is no tool `haggle`."
