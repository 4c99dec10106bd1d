"""`concurrency` among parents and children."""

import pytest

from tests.support.played import WAITS

LIMIT = "concurrency: {key: \"{{ input.key | default('') }}\", limit: %d}\n"
# It calls itself with each of `input.calls`: at once, or with `input.late` after the event `first`.
TREE = """
nodes:
  first: {use: wait, if: input.late | default(false), with: {event: first}}
  each:
    use: foreach
    after: [first, start]
    with: {items: "{{ input.calls | default([]) }}", concurrency: 10, on_error: collect}
    nodes: {sub: {use: call, with: {recipe: main, input: "{{ item }}", wait: %s}}}
  start: {use: set, with: {value: 1}}
  gate: {use: wait, after: each, with: {event: go}}
"""


def tree(played, calls=(), *, limit=1, wait="true", **input):
    return played.start(LIMIT % limit + TREE % wait, {"calls": list(calls), **input})


def test_children_that_nobody_waits_for_join_the_back(played):
    parent = tree(played, [{}, {}], wait="false")
    first, second = played.children(parent)
    other = tree(played)
    order = [parent, first, second, other]

    for done, id in enumerate(order):
        assert played.statuses(*order) == ["completed"] * done + ["paused"] + ["pending"] * (3 - done)
        played.release(id)


@pytest.mark.parametrize(("wait", "status"), [("true", "paused"), ("false", "pending")])
@pytest.mark.parametrize("first_link", ["trigger", "call"])
def test_a_grandchild_has_its_ancestors_place_only_if_every_link_waits(played, first_link, wait, status):
    links = {
        "trigger": "{a: {use: set, with: {value: 1}}, gate: {use: wait, with: {event: go}}}\n"
        f"triggers: {{t: {{on: node-completed, node: a, if: input.top, run: between, wait: {wait}}}}}",
        "call": f"{{a: {{use: call, if: input.top, with: {{recipe: between, wait: {wait}}}}}, "
        "gate: {use: wait, with: {event: go}}}",
    }
    between = "nodes: {sub: {use: call, with: {recipe: main, input: {top: false}}}}"
    top = played.start(f"{LIMIT % 1}nodes: {links[first_link]}", {"top": True}, between=between)
    (grandchild,) = played.children(played.children(top)[0])

    assert played.statuses(grandchild) == [status]
    played.release(top, grandchild)
    assert played.statuses(top, grandchild) == ["completed"] * 2


@pytest.mark.parametrize("limit", [1, 2])
def test_children_take_turns_on_their_parents_place_and_use_free_ones(played, limit):
    parent = tree(played, [{}] * 3, limit=limit)
    children, other = played.children(parent), tree(played, limit=limit)

    assert played.statuses(*children, other) == ["paused"] * limit + ["pending"] * (4 - limit)
    played.release(children[0])
    assert played.statuses(*children[1:], other) == ["paused"] * limit + ["pending"] * (3 - limit)
    played.release(*children[1:], parent)
    assert played.statuses(parent, other) == ["completed", "paused"]


def test_a_child_goes_before_those_that_queue_behind_its_parent(played):
    parent, other = tree(played, [{"calls": [{}]}], late=True), tree(played)
    played.send(parent, "event", name="first")
    played.settle()

    assert played.statuses(played.children(played.children(parent)[0])[0], other) == ["paused", "pending"]


@pytest.mark.parametrize("status", ["failed", "canceled"])
def test_a_child_that_outlives_a_parent_that_waited_keeps_the_place(played, status):
    parent, other = tree(played, [{}]), tree(played)
    played.lose(parent, status)

    assert not played.move(other)
    played.release(*played.children(parent))
    assert played.statuses(other) == ["paused"]


def test_a_child_that_a_user_retries_does_not_go_beside_its_parent(played):
    parent = tree(played, [{}])
    (child,) = played.children(parent)
    played.lose(child)
    played.settle()
    played.send(child, "retry")
    played.settle()

    assert played.statuses(parent, child) == ["paused", "pending"]
    played.release(parent)
    assert played.statuses(child) == ["paused"]


def test_a_retry_lends_its_place_to_a_child_that_had_queued_behind_it(played):
    parent, other = tree(played, [{}]), tree(played)
    (child,) = played.children(parent)
    played.send(parent, "cancel")
    played.settle()
    for id in (parent, child):
        played.send(id, "retry")
        played.move(id)

    played.release(other)

    assert played.statuses(parent, child) == ["paused", "paused"]


def test_a_restored_family_queues_as_one(played):
    original = tree(played, [{}])
    copy, lone_child = played.restore(original), played.restore(played.children(original)[0])
    played.settle()

    assert played.statuses(copy, *played.children(copy), lone_child) == ["pending"] * 3
    played.release(*played.children(original), original)
    assert played.statuses(copy, *played.children(copy), lone_child) == ["paused", "paused", "pending"]


@pytest.mark.parametrize("keys", ["ab", "abc"])
def test_runs_that_wait_for_each_others_places_all_end(played, keys):
    wanted = dict(zip(keys, keys[1:] + keys[0], strict=True))
    parents = [tree(played, [{"key": wanted[key]}] * 2, key=key, late=True) for key in keys]
    for id in parents:
        played.send(id, "event", name="first")
    played.settle()
    children = [child for id in parents for child in played.children(id)]

    assert played.statuses(*children).count("paused") == 1
    played.release(*children, *parents)
    assert set(played.statuses(*children, *parents)) == {"completed"}


def test_an_inline_recipe_has_no_place_in_a_stored_ones_queue(played):
    ids = [played.start(LIMIT % 1 + WAITS, version=version) for version in (None, 1, None, 2)]

    assert played.statuses(*ids) == ["paused", "paused", "pending", "pending"]
