import pytest

from tests.support.recipes import broken, events_of, ok, pending, start

CHILD = "nodes: {a: {use: work, with: {value: '{{ input }}'}}}"
CALL = "nodes: {sub: {use: call, with: {recipe: child, input: 1}}}"


def children_of(run):
    return [run.world.runs[id] for id in run.children]


def triggered(trigger, nodes="{a: {use: work}, b: {use: work, after: a}}"):
    return start(f"nodes: {nodes}\ntriggers: {{t: {{run: child, {trigger}}}}}", child=CHILD)


def test_a_parent_is_paused_while_its_child_is():
    run = start(CALL, child=CHILD)
    (child,) = children_of(run)
    child.finish("a", pending("t1"))
    assert run.status == "paused"

    child.call_back("a", {"task_id": "t1", "result": "done"})

    assert run.ending.output == "done"


def test_a_child_canceled_on_its_own_fails_the_call():
    run = start(CALL, child=CHILD)
    children_of(run)[0].command("cancel")

    assert (run.ending.error.code, run.ending.error.node) == ("child_canceled", "sub")


def test_a_call_that_does_not_wait_gives_the_id_and_is_outlived():
    run = start("nodes: {sub: {use: call, with: {recipe: child, wait: false}}}", child=CHILD)
    (child,) = children_of(run)

    assert (run.ending.output, child.status) == (child.id, "running")


def test_a_repeated_call_is_a_new_child():
    run = start("nodes: {sub: {use: call, retry: 1, with: {recipe: child}}}", child=CHILD)
    children_of(run)[0].finish("a", broken())
    run.world.sleep(1)

    assert [child.status for child in children_of(run)] == ["failed", "running"]


def test_cancelling_a_parent_cancels_all_its_children():
    run = triggered("on: execution-started", "{sub: {use: call, with: {recipe: child}}}")
    run.command("cancel")

    assert [each.status for each in (run, *children_of(run))] == ["canceled"] * 3
    assert run.events[-1].type == "execution-completed"


@pytest.mark.parametrize(
    ("trigger", "inputs"),
    [("", ["a", "b"]), ("node: b", ["b"]), ("max: 1", ["a"]), ("if: event.nodeId != 'a'", ["b"])],
)
def test_which_events_fire(trigger, inputs):
    run = triggered(f"on: node-completed, input: '{{{{ event.nodeId }}}}', {trigger}")
    run.finish("a", ok())
    run.finish("b", ok())

    assert [child.engine.state.input for child in children_of(run)] == inputs
    assert run.status == "completed"


def test_an_emitted_event_fires_for_each_item():
    nodes = (
        "{each: {use: foreach, with: {items: [1, 2]}, "
        "nodes: {e: {use: emit, with: {event: seen, payload: '{{ item }}'}}}}}"
    )
    run = triggered("on: seen, node: each.e, input: '{{ event.payload }}'", nodes)

    assert [child.engine.state.input for child in children_of(run)] == [1, 2]


@pytest.mark.parametrize(("outcome", "status"), [(ok(), "completed"), (broken(), "failed")])
@pytest.mark.parametrize("on", ["node-completed", "execution-completed"])
def test_with_wait_the_parent_ends_after_and_with_its_child(on, outcome, status):
    run = triggered(f"on: {on}, wait: true", "{a: {use: set, with: {value: 1}}}")
    assert run.status == "running"

    children_of(run)[0].finish("a", outcome)

    assert run.status == status
    assert [event.type for event in run.events[-2:]] == ["child-completed", "execution-completed"]


def test_triggers_on_their_own_children_come_to_an_end():
    run = start(
        """
nodes: {sub: {use: call, with: {recipe: child}}}
triggers:
  ping: {on: child-started, run: child}
  pong: {on: child-completed, run: child}
""",
        child="nodes: {a: {use: set, with: {value: 1}}}",
    )

    assert run.status == "completed"
    assert 1 < len(events_of(run, "child-started")) < 10


def test_a_recipe_that_triggers_itself_does_so_once():
    run = start("nodes: {a: {use: set, with: {value: 1}}}\ntriggers: {again: {on: node-completed, run: main}}")

    assert len(run.world.runs) == 2


def test_a_trigger_that_cannot_be_evaluated_fails_the_run():
    run = triggered("on: node-completed, if: event.nope")
    run.finish("a", ok())

    assert "triggers.t: `event.nope` is missing" in run.ending.error.message
