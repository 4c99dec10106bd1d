"""A run that goes on from its records, at any step, does what an undisturbed one does."""

from collections import Counter
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stockpot.engine import engine
from stockpot.engine.engine import Engine
from stockpot.engine.messages import CallFinished, Outcome, Report
from stockpot.engine.node import RECORDED
from stockpot.engine.revival import Remains, revive
from stockpot.engine.simulator import World
from stockpot.engine.state import Ending, Identity, RunState
from stockpot.engine.step import NodeRecord
from tests.support.recipes import broken, ok, pending, plan_of, start

OTHERS = {
    "child": "nodes: {a: {use: work, with: {value: '{{ now }}'}}}",
    "part": "nodes: {a: {use: work}, b: {use: delay, after: a, with: {for: 3s}}}\noutput: '{{ [input, now] }}'",
}
LEAVES = [
    {"use": "work", "with": {"value": "{{ [now, node.callback_url] }}"}, "pending": {"timeout": 40}},
    {"use": "work", "retry": {"max": 1, "delay": 2}, "pending": {"timeout": 40}},
    {"use": "set", "with": {"value": "{{ node.path }}"}},
    {"use": "delay", "with": {"for": "7s"}},
    {"use": "wait", "with": {"event": "bell", "timeout": 50}},
    {"use": "approval", "with": {"timeout": 60}},
    {"use": "call", "with": {"recipe": "child", "input": {}}, "timeout": 90},
    {"use": "call", "with": {"recipe": "child", "input": {}, "wait": False}},
    {"use": "include", "with": {"recipe": "part", "input": {"at": "{{ now }}"}}},
]
BODIES = [
    {"use": "foreach", "with": {"items": "{{ [now, 1, 2] }}", "concurrency": 2}, "output": "{{ [item, now] }}"},
    {"use": "foreach", "with": {"items": [1, 2, 3], "concurrency": 2, "on_error": "collect"}},
    {"use": "foreach", "with": {"items": [1, 2], "concurrency": 1}, "retry": {"max": 1, "delay": 4}, "timeout": 30},
    {"use": "loop", "with": {"until": "index == 2", "every": 5}, "output": "{{ [previous | default(0), now] }}"},
    {"use": "loop", "with": {"until": "index == 1"}, "retry": {"max": 1, "delay": 4}, "timeout": 35},
]
TRIGGERS = {
    "early": {"on": "node-paused", "run": "child", "max": 2, "wait": True},
    "late": {"on": "execution-completed", "run": "child", "wait": True},
}


@st.composite
def graphs(draw, depth=2, name="n"):
    nodes = {}
    for number in range(draw(st.integers(1, 4 if depth == 2 else 2))):
        id, edges = f"{name}{number}", [f"{source}{slot}" for source in nodes for slot in ("", "", ".error")]
        node = dict(draw(st.sampled_from(LEAVES + (BODIES if depth else []))))
        if node["use"] in ("foreach", "loop"):
            node["nodes"] = draw(graphs(depth - 1, f"{id}x"))
        nodes[id] = node | {"after": draw(st.lists(st.sampled_from(edges), max_size=2, unique=True)) if edges else []}
    return nodes


class OrderlyWorld(World):
    """Of timers that are due at the same moment, the first by name fires first."""

    def next_timer(self):
        timers = [(run, timer) for run in self.runs.values() for timer in run.engine.state.timers.values()]
        return min(timers, key=lambda each: (each[1].due, each[0].id, each[1].name), default=None)


def one_thing_happens(root, dice):
    """Chosen by name, so that it does not depend on the order in which an engine holds things."""
    world = root.world
    world.sleep(dice.uniform(0.01, 1))
    runs = [run for _, run in sorted(world.runs.items()) if not run.ending]
    calls = [(run, path) for run in runs for path in sorted(run.calls)]
    waits = [(run, each) for run in runs for _, each in sorted(run.records.items()) if each.status == "paused"]
    roll = dice.random()
    if root.ending:
        if root.status != "completed":
            root.retry()
    elif roll < 0.08:
        root.command(dice.choice(["pause", "resume", "resume", "resume", "cancel"]))
    elif roll < 0.15:
        root.command("event", name="bell", payload=roll)
    elif roll < 0.65 and calls:
        run, path = dice.choice(calls)
        run.finish(path, dice.choice([ok(roll), ok(roll), pending(path), pending(path), broken(retry=True), broken()]))
    elif roll < 0.9 and waits:
        run, record = dice.choice(waits)
        if record.wait.kind == "task":
            run.call_back(record.path, {"task_id": record.path, "result": roll})
        elif record.wait.kind == "approval":
            run.command("approve", nodeId=record.path, approved=True)
    else:
        world.sleep(dice.uniform(1, 15))


def story(plan, seed, world):
    root, dice = world.start(plan, {}), Random(seed)
    for _ in range(60):
        one_thing_happens(root, dice)
        world.sleep(0)
        state = root.engine.state
        yield [root.status, root.ending, *state.waits, *((name, each.due) for name, each in state.timers.items())]
    events = [event for run in world.runs.values() for event in run.events]
    for event in events:
        if event.type == "node-canceled":  # of two failures around it, either may be named
            del event.fields["reason"]
    yield [*world.calls, *events, *root.records.values()]


@settings(max_examples=max(settings().max_examples, 120))
@given(graphs(), st.booleans(), st.integers())
def test_recovering_at_any_step_changes_no_event_call_key_or_deadline(nodes, has_triggers, seed):
    plan, when = plan_of({"nodes": nodes, "triggers": TRIGGERS if has_triggers else {}}, **OTHERS), Random(seed)

    recovered = story(plan, seed, OrderlyWorld(recovers=lambda: when.random() < 0.5))

    for seen, expected in zip(recovered, story(plan, seed, OrderlyWorld()), strict=True):
        one, other = Counter(map(repr, seen)), Counter(map(repr, expected))
        assert one == other, f"only when recovered: {list(one - other)}\nonly when not: {list(other - one)}"


@pytest.mark.parametrize("work", [1, 150, 400])
def test_a_step_may_end_anywhere_in_a_loop(monkeypatch, work):
    monkeypatch.setattr(engine, "WORK_OF_A_SLICE", work)
    inner = {"use": "loop", "with": {"until": "index == 2"}, "nodes": {"b": {"use": "set", "with": {"value": 1}}}}
    each = {"use": "foreach", "with": {"items": [5, 6, 7, 8], "concurrency": 3}, "nodes": {"a": inner}}
    plan = plan_of({"nodes": {"each": each | {"output": "{{ item + nodes.a }}"}}})

    run = World(recovers=lambda: True).start(plan, {})

    assert run.ending.output == [6, 7, 8, 9]
    assert Counter(map(repr, run.events)) == Counter(map(repr, World().start(plan, {}).events))


def test_a_batch_in_flight_is_asked_for_under_the_same_name():
    plan = plan_of("nodes: {each: {use: foreach, with: {items: [1, 2, 3, 4], batch: 2}, nodes: {a: {use: work}}}}")
    first = Engine(plan, RunState(Identity("run"), {})).advance(0)
    done = World().start(plan, {})
    done.finish("each[0].a", ok("one"))
    records = {record.path: record for record in (*first.journal.nodes, done.records["each[0].a"])}

    revived = Engine(plan, revive(plan, Identity("run"), Remains({}, 0, records), 1))
    calls = revived.advance(1).actions

    assert [(call.id, list(call.batch.items)) for call in calls] == [
        (first.actions[0].id, [1]),
        (first.actions[1].id, [2, 3]),
    ]
    outcomes = [
        Outcome(report=Report({at: Ending("completed", at) for at in each.batch.items})) for each in first.actions
    ]
    step = revived.advance(
        2, [CallFinished(call.path, call.id, each) for call, each in zip(calls, outcomes, strict=True)]
    )
    assert step.journal.ending.output == ["one", 1, 2, 3]


TWO_FAILURES = """
nodes:
  each:
    use: foreach
    with: {items: [0, 1], on_error: collect}
    nodes:
      inner: {use: foreach, with: {items: [0, 1]}, nodes: {a: {use: work}}}
      beside: {use: work}
"""


def test_an_item_fails_with_its_first_failure_though_a_later_one_settles_before_it():
    run = start(TWO_FAILURES)

    for path in ("each[0].inner[0].a", "each[0].beside", "each[0].inner[1].a"):
        run.world.sleep(1)
        run.finish(path, broken())
    for path in list(run.calls):
        run.finish(path, ok())

    assert run.ending.output[0]["error"]["node"] == "each[0].inner[0].a"


def test_a_foreach_whose_last_item_has_just_ended_is_not_canceled_by_a_recovery(monkeypatch):
    monkeypatch.setattr("stockpot.engine.engine.WORK_OF_A_SLICE", 1)
    recipe = "nodes: {bad: {use: work}, each: {use: foreach, with: {items: [1]}, nodes: {a: {use: work}}}}"
    run = start(recipe, recovers=False)
    run.finish("bad", broken())
    once = iter([True])
    run.world.recovers = lambda: next(once, False)
    run.finish("each[0].a", ok("x" * 1_000))

    assert run.statuses == {"bad": "failed", "each": "completed"}


def test_the_fields_that_a_record_takes_from_a_node_s_state_stand_together():
    assert list(NodeRecord.__slots__[3 : 3 + len(RECORDED)]) == RECORDED


def test_a_timeout_that_passes_while_a_group_is_failing_is_not_left_for_a_recovery():
    recipe = "nodes: {g: {use: group, timeout: 5s, retry: 1, nodes: {bad: {use: work}, slow: {use: work}}}}"
    run = start(recipe, recovers=False)
    run.finish("g.bad", broken())

    run.world.sleep(6)

    assert (run.records["g"].status, run.records["g"].timeout_at) == ("running", None)
