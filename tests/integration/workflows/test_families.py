"""Parents and children through restores, cancels and retries, in each order in which those can meet."""

import time
from functools import partial

import pytest

from stockpot.errors import Conflict
from stockpot.store import checkpoints, inbox, retention
from tests.support.played import WAITS

CALLS = "nodes: {sub: {use: call, with: {recipe: %s}}}"
FOLLOWED = """
nodes: {a: {use: set, with: {value: 1}}, gate: {use: wait, after: a, with: {event: go}}}
triggers: {follow: {on: node-completed, run: leaf, max: 2, wait: %s}}
"""
PARENTS = {"call": CALLS % "middle", "trigger": FOLLOWED.replace("leaf", "middle").replace("2", "1") % "true"}


def three_generations(played, id):
    (middle,) = played.children(id)
    return id, middle, *played.children(middle)


@pytest.mark.parametrize("parent", PARENTS)
@pytest.mark.parametrize("moves", ["", "m", "ml", "mlm", "M", "ML"])
def test_a_restored_family_that_is_canceled_goes_on_at_a_retry(played, parent, moves):
    """A capital starts that child before the cancel, and a small letter moves it between the cancel and the retry."""
    original = played.start(PARENTS[parent], middle=CALLS % "leaf", leaf=WAITS)
    copy, middle, leaf = family = three_generations(played, played.restore(original))
    ids = {"m": middle, "l": leaf}
    if moves.isupper():
        for id in (copy, *(ids[letter] for letter in moves.lower())):
            played.move(id)
    played.lose(copy, "canceled")
    for letter in moves if moves.islower() else "":
        played.move(ids[letter])

    played.send(copy, "retry")
    played.move(copy)
    played.settle()

    assert played.statuses(*family) == ["paused"] * 3
    played.release(leaf, copy)
    assert played.statuses(*family) == ["completed"] * 3
    assert three_generations(played, copy) == family
    assert played.statuses(*three_generations(played, original)) == ["paused"] * 3


def test_a_retry_overtakes_a_child_that_is_waiting_for_its_own_canceled_child(played):
    parent, middle, _ = family = three_generations(
        played, played.start(CALLS % "middle", middle=CALLS % "leaf", leaf=WAITS)
    )
    played.lose(parent, "canceled")
    played.move(middle)

    played.send(parent, "retry")
    played.move(parent)
    played.move(middle)
    played.settle()

    assert [(played.row(id).status, played.row(id).attempt) for id in family] == [("paused", 2)] * 3


def test_a_cancel_that_beats_the_start_of_a_copy_reaches_its_whole_family(played):
    family = three_generations(
        played, played.restore(played.start(CALLS % "middle", middle=CALLS % "leaf", leaf=WAITS))
    )
    played.send(family[0], "cancel")
    played.settle()

    assert played.statuses(*family) == ["canceled"] * 3


def test_a_copy_that_fails_before_it_takes_up_its_child_cancels_it(played):
    copy = played.restore(played.start(CALLS % "leaf", leaf=WAITS))
    played.lose(copy)
    played.settle()

    assert played.statuses(*played.children(copy)) == ["canceled"]
    assert played.events(copy)[-1].get("errorMessage") == "It timed out in Temporal."
    assert played.events(copy)[-1].get("error")["code"] == "timed_out"


def test_the_child_of_a_run_that_was_saved_as_canceled_does_not_go_on(played):
    top = "nodes: {sub: {use: call, with: {recipe: middle, wait: false}}, gate: {use: wait, with: {event: go}}}"
    original = played.start(top, middle=CALLS % "leaf", leaf=WAITS)
    played.lose(played.children(original)[0], "canceled")

    family = three_generations(played, played.restore(original))
    played.settle()

    assert played.statuses(*family) == ["paused", "canceled", "canceled"]
    assert played.events(family[1])[-1].get("error") is None


@pytest.mark.parametrize("wait", ["true", "false"])
def test_a_child_restored_by_itself_knows_its_parent_and_leaves_it_alone(played, wait):
    parent = played.start(FOLLOWED % wait, leaf=WAITS)
    before = played.view(parent)

    copy = played.restore(played.children(parent)[0])
    second = played.restore(copy)
    played.send(copy, "cancel")
    played.settle()

    assert {(played.view(id).parent_run_id, played.view(id).trigger_id) for id in (copy, second)} == {
        (parent, "follow")
    }
    assert played.view(parent) == before
    played.send(parent, "cancel")
    played.settle()
    played.send(parent, "retry")
    played.release(parent)
    assert (len(played.children(parent)), played.statuses(second)) == (2, ["paused"])


def test_a_child_restored_by_itself_is_pruned_by_itself(played):
    parent = played.start(FOLLOWED % "false", leaf=WAITS)
    (child,) = played.children(parent)
    first, second = played.restore(child), played.restore(child)
    played.release(first, child, parent)
    played.release(played.children(parent)[1])

    assert played.do(retention.remove_family, first, time.time(), set()) == 1
    for checkpoint in played.do(checkpoints.of_run, "default", child):
        played.do(checkpoints.remove, "default", checkpoint.id)
    assert played.do(retention.remove_family, parent, time.time(), set()) == 3
    assert (played.view(second).parent_run_id, played.view(second).status) == (None, "paused")


def test_the_copy_of_a_run_that_had_not_begun_fires_the_triggers_of_its_start(played):
    original = played.create(WAITS + "\ntriggers: {greet: {on: execution-started, run: leaf}}", leaf=WAITS)
    early = played.restore(played.restore(original))
    played.settle()
    late = played.restore(played.restore(original))
    played.settle()

    assert [len(played.children(id)) for id in (original, early, late)] == [1, 1, 1]


def test_an_agent_child_is_restored_only_with_its_parent(played):
    parent = played.start("nodes: {ask: {use: agent, with: {backend: any, prompt: Hello}}}")
    played.lose(played.children(parent)[0])
    saved = played.do(checkpoints.save, "default", parent, None)
    (part,) = played.do(checkpoints.children, [saved.id])

    with pytest.raises(Conflict, match="Restore its parent run's"):
        played.do(checkpoints.restore, "default", part.id)
    copy = played.do(checkpoints.restore, "default", saved.id).id
    played.settle()
    assert played.statuses(*played.children(copy)) == ["failed", "pending"]


def test_the_workflow_of_a_child_that_slept_through_its_cancel_makes_way(stack, api, unique):
    api.push(unique, WAITS)
    sub = {"use": "call", "with": {"recipe": unique, "wait": False}}
    parent = api.finish({"nodes": {"sub": sub, "end": {"use": "fail", "after": "sub", "if": "run.attempt == 1"}}})
    child = api.paused(parent["childRunIds"][0])["id"]
    stack.write(partial(inbox.add, wakes=False, state="delivered"), child, "cancel")

    api.command(parent["id"], "retry")

    api.until(child, lambda run: (run["attempt"], run["status"]) == (2, "paused"))
    api.command(child, "event", name="go", payload="done")
    assert api.ended(child)["output"] == "done"
