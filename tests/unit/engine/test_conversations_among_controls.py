"""Generated recipes with conversations inside and beside every control, under commands, failures and recoveries."""

from collections import Counter
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st

from stockpot.conversations.past import in_order, is_of_the_model, owner_of
from stockpot.language import paths
from tests.support.recipes import broken, ok, plan_of
from tests.unit.engine.test_conversations import reply
from tests.unit.engine.test_revival import OrderlyWorld

TOOLS = ["find", {"use": "refund", "with": {"at": "{{ now }}"}}, "book"]
ASKS = {"use": "llm", "with": {"provider": "openai", "model": "m", "prompt": "p", "tools": TOOLS, "max_rounds": 4}}
CALLS = [("find", {"id": 1}), ("find", {}), ("refund", {}), ("book", {}), ("nothing", {})]
OTHERS = {
    "find": "inputs: {id: {type: integer}}\nnodes: {a: {use: work}}",
    "refund": "nodes: {a: {use: approval, with: {timeout: 60}}}",
    "book": "nodes: {a: {use: work, undo: {use: work}}, b: {use: work, after: a}}",
    "note": "nodes: {a: {use: set, with: {value: 1}}}",
    "part": {"nodes": {"desk": ASKS}},
}
LEAVES = [
    ASKS,
    ASKS | {"retry": {"max": 1, "delay": 2}, "catch": {"odd": "error.code == 'round_limit'"}},
    ASKS | {"undo": {"use": "work"}},
    ASKS | {"undo": ASKS},
    ASKS | {"parse": {"from": "text"}},
    {"use": "work", "undo": ASKS},
    {"use": "work"},
    {"use": "delay", "with": {"for": "7s"}},
    {"use": "include", "with": {"recipe": "part", "input": {}}},
]
BODIES = [
    {"use": "foreach", "with": {"items": [1, 2], "on_error": "collect"}},
    {"use": "foreach", "with": {"items": [1, 2], "concurrency": 1}, "retry": {"max": 1, "delay": 4}},
    {"use": "loop", "with": {"until": "index == 1"}, "retry": {"max": 1, "delay": 4}},
    {"use": "race"},
    {"use": "group", "timeout": 20},
    {"use": "group", "timeout": 30, "retry": {"max": 1, "delay": 4}, "finally": {"last": ASKS}},
]
TRIGGERS = {
    "completed": {"on": "node-completed", "run": "note", "wait": True},
    "child": {"on": "child-started", "run": "note", "max": 3},
}


@st.composite
def graphs(draw, depth=2, name="n", least=1):
    nodes = {}
    for number in range(draw(st.integers(least, 3 if depth == 2 else 2))):
        id, edges = f"{name}{number}", [f"{source}{slot}" for source in nodes for slot in ("", "", ".error")]
        node = dict(draw(st.sampled_from(LEAVES + (BODIES if depth else []))))
        if node["use"] in ("foreach", "loop", "race", "group"):
            node["nodes"] = draw(graphs(depth - 1, f"{id}x", least=1 + (node["use"] == "race")))
        nodes[id] = node | {"after": draw(st.lists(st.sampled_from(edges), max_size=1)) if edges and least == 1 else []}
    return nodes


@st.composite
def plans(draw):
    more = draw(st.sampled_from([{}, {"triggers": TRIGGERS}, {"finally": {"end": ASKS}}]))
    return plan_of({"nodes": draw(graphs()), **more}, **OTHERS)


class Watchful(OrderlyWorld):
    def on_call(self, run, call):
        super().on_call(run, call)
        if call.is_round:
            owner, index = owner_of(call.path)
            own = [each for each in run.records.values() if each.path.startswith(f"{owner}[")]
            assert_whole(in_order(owner, own)[:-1])
            assert len(own) == index + 1, f"{call.path} would read {[each.path for each in own]}"


def assert_whole(parts):
    """Each reply is followed by the results of its calls."""
    owed = 0
    for part in parts:
        assert part.status == "completed" or (owed and part.status == "failed"), part
        assert is_of_the_model(part) == (owed == 0), part
        owed = len(part.output.get("calls", ())) if is_of_the_model(part) else owed - 1
    assert owed == 0


def outcome_of(call, dice):
    if dice.random() < 0.15:
        return broken(retry=dice.random() < 0.5)
    if not call.is_round:
        return ok(dice.random())
    return reply(dice.choice(["{}", "{}", "No JSON."]), *dice.sample(CALLS, dice.choice([0, 0, 1, 2])))


def one_thing_happens(root, dice, *, is_calm):
    world = root.world
    world.sleep(dice.uniform(0.01, 1))
    runs = [run for _, run in sorted(world.runs.items()) if not run.ending]
    calls = [(run, path) for run in runs for path in sorted(run.calls)]
    waits = [run for run in runs if run.parent and run.status == "paused"]
    roll = dice.random()
    if root.ending and not is_calm:
        start = dice.choice([None, *sorted(root.records)]) if root.status == "completed" or roll < 0.3 else None
        with keeping_its_parts(root) if start is None else nullcontext():
            root.retry(start=start and dice.choice([start, paths.without_indexes(start)]))
    elif roll < 0.1 and not is_calm:
        root.command(dice.choice(["pause", "resume", "resume", "resume", "cancel"]))
    elif roll < 0.14 and not is_calm:
        identity = root.engine.state.identity
        with keeping_its_parts(root):
            root.go_on_from(root.past(), replace(identity, attempt=identity.attempt + 1), restoring=True)
    elif roll < 0.8 and calls:
        run, path = dice.choice(calls)
        run.finish(path, outcome_of(run.calls[path], dice))
    elif roll < 0.95 and waits:
        dice.choice(waits).command("approve", nodeId="a", approved=True)
    else:
        world.sleep(dice.uniform(1, 15))


@contextmanager
def keeping_its_parts(run):
    """What has been undone runs again, and so does a `finally`."""
    has_cleaned_up = any("undo" in path or "finally" in path for path in run.records)
    parts = [each for each in run.records.values() if each.status == "completed" and each.name in ("model", *OTHERS)]
    yield
    assert has_cleaned_up or [each for each in parts if run.records.get(each.path) != each] == []


def assert_sound(root):
    for path, record in root.records.items():
        assert not (record.error and record.error.code == "internal_error"), record
        if record.use == "llm" and record.status == "completed" and not is_of_the_model(record) and record.output:
            assert_whole(parts := in_order(path, root.records.values()))
            assert record.output["usage"]["output_tokens"] == sum(map(is_of_the_model, parts))


def story(plan, seed, world):
    root, dice = world.start(plan, {}), Random(seed)
    for number in range(2_000):
        if number == 50:
            root.command("resume")
        if number >= 50 and root.ending:
            break
        one_thing_happens(root, dice, is_calm=number >= 50)
        world.sleep(0)
        assert_sound(root)
        yield [root.status, root.ending, *((name, each.due) for name, each in root.engine.state.timers.items())]
    assert root.ending
    assert not [path for path, each in root.records.items() if each.status in ("running", "retrying", "paused")]
    events = [event for run in world.runs.values() for event in run.events]
    for event in events:
        if event.type == "node-canceled":  # of two failures around it, either may be named
            del event.fields["reason"]
    yield [*world.calls, *events, *root.records.values()]


def compare(plan, seed):
    when = Random(seed)
    upset = Watchful(recovers=lambda: when.random() < 0.5, reloads=lambda: when.random() < 0.1)

    for seen, expected in zip(story(plan, seed, upset), story(plan, seed, Watchful()), strict=True):
        one, other = Counter(map(repr, seen)), Counter(map(repr, expected))
        assert one == other, f"only when recovered: {list(one - other)}\nonly when not: {list(other - one)}"


@settings(max_examples=settings().max_examples // 4)
@given(plans(), st.integers())
def test_a_model_reads_a_whole_past_and_a_recovery_changes_no_event_call_or_key(plan, seed):
    compare(plan, seed)
