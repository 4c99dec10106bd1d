"""Random graphs, verdicts, failures and completion orders, against the reference rule."""

from collections import Counter
from random import Random

from hypothesis import given, settings
from hypothesis import strategies as st

from stockpot.engine.simulator import SimulatedRun, World
from stockpot.engine.state import Identity, RunState
from tests.support.graphs import ITEMS, graphs, reference
from tests.support.recipes import broken, ok, pending, plan_of

CHILD = "nodes: {a: {use: set, with: {value: 1}}}"
many = settings(max_examples=max(settings().max_examples, 250))


def play(run, random, fails=(), steps=10_000):
    """Let things happen in a random order: results, pending replies, callbacks and short timers."""
    for _ in range(steps):
        waiting = [path for path, record in run.records.items() if record.status == "paused"]
        timers = [timer for timer in run.engine.state.timers.values() if timer.purpose != "expiry"]
        if run.ending:
            return
        kind, it = random.choice(
            [
                *(("call", path) for path in run.calls),
                *(("wait", path) for path in waiting),
                *(("timer", each) for each in timers),
            ]
        )
        if kind == "timer":
            run.world.fire(run, it)
        elif kind == "wait":
            run.call_back(it, {"task_id": it, "result": it})
        else:
            run.finish(it, broken() if it in fails else random.choice([ok(it), pending(it)]))


def expected_paths(nodes, prefix=""):
    """The status of every path when nothing fails."""
    statuses = {}
    for id, status in reference(nodes, ()).items():
        statuses[prefix + id] = status
        for index in range(ITEMS if status == "completed" and "nodes" in nodes[id] else 0):
            statuses |= expected_paths(nodes[id]["nodes"], f"{prefix}{id}[{index}].")
    return statuses


def without_error_edges(nodes):
    return {
        id: node
        | {"after": [edge for edge in node["after"] if not edge.endswith(".error")]}
        | ({"nodes": without_error_edges(node["nodes"])} if "nodes" in node else {})
        for id, node in nodes.items()
    }


@many
@given(graphs(), st.randoms(use_true_random=True))
def test_the_engine_agrees_with_the_rule_whatever_the_order_and_wherever_it_is_reloaded(nodes, random):
    fails = {id for id, node in nodes.items() if node["use"] == "work" and random.random() < 0.25}
    plan, order = plan_of({"nodes": nodes}), random.getstate()
    plain = World().start(plan, {})
    play(plain, random, fails)
    reload_at = Random(random.random())
    random.setstate(order)
    reloaded = World(reloads=lambda: reload_at.random() < 0.5).start(plan, {})
    play(reloaded, random, fails)

    expected = reference(nodes, fails)
    handled = {
        edge.removesuffix(".error") for node in nodes.values() for edge in node["after"] if edge.endswith(".error")
    }
    if any(status == "failed" and id not in handled for id, status in expected.items()):
        assert plain.status == "failed"
        assert all(status in (expected[id], "canceled") for id, status in plain.statuses.items())
    else:
        assert (plain.status, plain.statuses) == ("completed", expected)
    assert (reloaded.events, reloaded.ending) == (plain.events, plain.ending)
    assert max(Counter(call.path for call in plain.world.calls).values(), default=1) == 1
    assert not plain.engine.state.timers


@many
@given(
    graphs(depth=2).map(without_error_edges),
    st.randoms(use_true_random=True),
    st.lists(st.sampled_from(["fail", "cancel", "restore"]), max_size=4),
)
def test_retry_and_restore_end_like_an_undisturbed_run_and_repeat_nothing(nodes, random, mishaps):
    plan = plan_of(
        {
            "nodes": nodes,
            "triggers": {"audit": {"on": "node-completed", "run": "child", "input": "{{ event.nodeId }}"}},
        },
        child=CHILD,
    )
    undisturbed = World().start(plan, {})
    play(undisturbed, random)
    expected = expected_paths(nodes)
    world = World(reloads=lambda: random.random() < 0.3)
    run, events = world.start(plan, {}), []

    for number, mishap in enumerate(mishaps):
        play(
            run, random, {path for path in expected if mishap == "fail" and random.random() < 0.3}, random.randrange(12)
        )
        if mishap == "restore":
            events += run.events
            past, run = run.past(), SimulatedRun(world, plan, RunState(Identity(f"copy{number}"), {}))
            run.go_on_from(past, Identity(run.id), restoring=True)
            continue
        run.command("cancel")
        if run.status != "completed":
            run.retry()
    play(run, random)

    assert run.ending == undisturbed.ending
    assert {path: record.status for path, record in run.records.items()} == expected
    completed = sorted(path for path, status in expected.items() if status == "completed")
    assert (
        sorted(event.fields["nodeId"] for event in events + run.events if event.type == "node-completed") == completed
    )
    assert sorted(each.engine.state.input for each in world.runs.values() if each.parent) == completed
