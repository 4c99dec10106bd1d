"""The checker passes a sound ledger, and catches each fault that is planted in it."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from tests.chaos.checks import violations
from tests.chaos.ledger import Call, Callback, Ledger, Run
from tests.chaos.script import Order

COMPLETED_AT = 100


def run_of(id, recipe, output, nodes, *, resumed=None, children=(), **input):
    events = [{"type": "execution-started"}]
    events += [{"type": "node-started", "nodeId": node} for node in nodes]
    events += [{"type": "child-started", "childRunId": child.id} for child in children]
    events += [{"type": "node-resumed", "nodeId": resumed}] if resumed else []
    events += [{"type": "node-completed", "nodeId": node} for node in nodes]
    events += [{"type": "execution-completed"}]
    time = datetime.fromtimestamp(COMPLETED_AT, UTC).isoformat()
    events = [event | {"seq": seq, "time": time} for seq, event in enumerate(events, 1)]
    parent = None if recipe == "order" else "root"
    return Run(id, recipe, parent, {"order": "a", **input}, "completed", output, None, len(events), events)


@pytest.fixture
def ledger():
    """One order. `reserve` was refused once, `ship` was called back twice, and `pay` early."""
    order = Order("a", 0, amount=7, boxes=2, rest=1, shipping="twice", payment="early", refused_once="reserve")
    steps = ["reserve", "small", "pack[0].box", "pack[1].box", "ship", "rested", "close"]
    audited = ["reserve", *order.box_steps]
    called = [*steps, "pay", *(f"note {step}" for step in audited)]
    children = [run_of(step, "audit", {"receipt": f"note {step}"}, ["note"], about=step) for step in audited]
    children.append(run_of("invoice", "invoice", "paid", ["pay"], resumed="pay"))
    output = {
        "reserve": {"receipt": "reserve"},
        "sized": {"receipt": "small"},
        "boxes": [{"receipt": step} for step in order.box_steps],
        "pay": "paid",
        "shipped": "first",
        "close": {"receipt": "close"},
    }
    return Ledger(
        [order],
        accepted={"a": ["root", "root"]},
        calls=[
            Call("a", "reserve", "key of reserve", 0, None),
            *(Call("a", step, f"key of {step}", at, step) for at, step in enumerate(called, 1)),
        ],
        callbacks=[
            Callback("a", "ship", "twice", "first", 10, 1, "resumed", 11),
            Callback("a", "ship", "twice", "second", 12, 1, "noop", 13),
            Callback("a", "pay", "early", "paid", 10, 1, "buffered", 11),
        ],
        runs=[run_of("root", "order", output, steps, resumed="ship", children=children), *children],
    )


def root(ledger):
    return ledger.runs[0]


def call(ledger, step):
    return next(call for call in ledger.calls if call.step == step)


def change(thing, **fields):
    vars(thing).update(fields)


def log_again(run, type):
    run.last_seq += 1
    run.events.append(next(event for event in run.events if event["type"] == type) | {"seq": run.last_seq})


def drop_unnoticed(run, type, node=None):
    """The numbers close up, as they would if the event had never been written."""
    kept = [event for event in run.events if (event["type"], event.get("nodeId")) != (type, node)]
    change(run, events=[event | {"seq": seq} for seq, event in enumerate(kept, 1)], last_seq=len(kept))


def let_the_second_callback_win(ledger):
    root(ledger).output["shipped"] = "second"
    change(ledger.callbacks[0], answer="noop", tries=2)
    change(ledger.callbacks[1], answer="resumed")


def time_out_as_well(ledger):
    ledger.orders[0] = replace(ledger.orders[0], shipping="close")
    ledger.callbacks[0].step = "rush"
    ledger.calls.append(Call("a", "give_up", "key of give_up", 20, "give_up"))


FAULTS = [
    ("outputs", "its runs are []", lambda it: it.runs.pop(0)),
    ("outputs", "['root', 'twin']", lambda it: it.runs.append(replace(root(it), id="twin"))),
    ("outputs", "accepted as ['root', 'lost']", lambda it: it.accepted.update(a=["root", "lost"])),
    ("outputs", "root is paused", lambda it: change(root(it), status="paused")),
    ("outputs", "audit reserve gave None", lambda it: change(it.runs[1], output=None)),
    ("outputs", "uncalled for: ['large']", lambda it: it.calls.append(Call("a", "large", "k", 2, "large"))),
    ("outputs", "no reply to close", lambda it: root(it).output.update(close={"receipt": "reserve"})),
    ("outputs", "`boxes` is", lambda it: root(it).output["boxes"].reverse()),
    ("outputs", "`boxes` is", lambda it: root(it).output["boxes"].pop()),
    ("callbacks", "answered buffered, but had no effect", lambda it: root(it).output.update(pay=None)),
    ("callbacks", "gave forged", lambda it: root(it).output.update(pay="forged")),
    ("callbacks", "answered resumed, but had no effect", lambda it: change(it.callbacks[1], answer="resumed")),
    ("callbacks", "answered noop, but took effect", lambda it: change(it.callbacks[0], answer="noop")),
    ("callbacks", "was answered None", lambda it: change(it.callbacks[1], answer=None)),
    ("callbacks", "resumed 2 times", lambda it: log_again(root(it), "node-resumed")),
    ("callbacks", "but lost to it", let_the_second_callback_win),
    ("callbacks", "gave first, and timed out", time_out_as_well),
    ("reruns", "small was called", lambda it: it.calls.append(replace(call(it, "small"), at=COMPLETED_AT + 1))),
    ("reruns", "note reserve was called", lambda it: change(call(it, "note reserve"), at=COMPLETED_AT + 1)),
    ("keys", "reserve was called under 2 keys", lambda it: change(call(it, "reserve"), key="another")),
    ("keys", "2 steps share", lambda it: change(call(it, "pack[1].box"), key="key of pack[0].box")),
    ("children", "missing: ['reserve']", lambda it: it.runs.pop(1)),
    ("children", "excess: ['reserve']", lambda it: it.runs.append(replace(it.runs[1], id="twin"))),
    ("children", "the log has the children", lambda it: log_again(root(it), "child-started")),
    ("timers", "took 0.500 s", lambda it: change(call(it, "rested"), at=call(it, "small").at + 0.5)),
    ("logs", "has the events [1, 2, 4", lambda it: root(it).events.pop(2)),
    ("logs", "has the events [1, 1, 3", lambda it: root(it).events[1].update(seq=1)),
    ("logs", "repeats [('node-completed'", lambda it: log_again(root(it), "node-completed")),
    ("logs", "the end of its execution", lambda it: drop_unnoticed(root(it), "execution-completed")),
    ("logs", "only the end of ['small']", lambda it: drop_unnoticed(root(it), "node-completed", "small")),
    ("logs", "no log has the start of ['small']", lambda it: drop_unnoticed(root(it), "node-started", "small")),
    ("processes", "gateway ended", lambda it: it.crashes.append("gateway ended with status 1")),
    ("processes", "still running", lambda it: change(it, open_workflows=1)),
]


def test_a_sound_ledger_passes(ledger):
    assert violations(ledger) == []


def test_a_callback_may_take_effect_on_a_try_whose_answer_was_lost(ledger):
    change(ledger.callbacks[0], answer="noop", tries=2)

    assert violations(ledger) == []


@pytest.mark.parametrize(("check", "words", "plant"), FAULTS, ids=[f"{check}: {words}" for check, words, _ in FAULTS])
def test_a_planted_fault_is_caught(ledger, check, words, plant):
    plant(ledger)

    found = violations(ledger)

    assert any(violation.check == check and words in violation.detail for violation in found), found
