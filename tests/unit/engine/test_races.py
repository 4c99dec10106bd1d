import pytest

from stockpot.engine.messages import CommandArrived, KeyedEventArrived
from stockpot.engine.step import KeyedEvent
from stockpot.values.durations import DAY
from tests.support.recipes import broken, called, ok, start

PAID = """
nodes:
  first:
    use: race
    nodes:
      paid: {use: wait, with: {event: paid, timeout: 30d KEY}}
      late: {use: delay, with: {for: 3d}}
  ship: {use: work, after: first.paid, with: {value: "{{ data }}"}}
  remind: {use: work, after: first.late}
  still: {use: wait, after: remind, with: {event: paid KEY}}
"""
PLAIN, KEYED = PAID.replace(" KEY", ""), PAID.replace(" KEY", ", key: 17")


def test_the_winner_gives_its_output_through_its_slot_and_the_rest_are_canceled():
    run = start(PLAIN)
    run.command("event", name="paid", payload=40)

    assert (run.calls["ship"].settings, run.statuses["remind"]) == ({"value": 40}, "skipped")
    assert run.records["first.late"].status == "canceled"
    assert not run.engine.state.timers


def test_a_losers_wait_is_closed_and_its_event_stays_queued():
    run = start(PLAIN)
    run.world.sleep(3 * DAY)
    assert not run.engine.state.waits
    run.command("event", name="paid", payload=40)
    run.finish("remind", ok())

    assert (run.status, run.records["still"].output) == ("completed", 40)


@pytest.mark.parametrize(("days", "winner"), [(2, "paid"), (4, "late")])
@pytest.mark.parametrize("recipe", [PLAIN, KEYED])
def test_a_run_that_reads_both_late_goes_by_which_came_first(recipe, days, winner):
    run = start(recipe)
    at, run.world.now = run.world.now + days * DAY, run.world.now + 5 * DAY
    plain = CommandArrived("1", "event", {"name": "paid"}, at)
    run.feed(plain if recipe is PLAIN else KeyedEventArrived(run.records["first.paid"].key, "1", None, at))
    run.world.sleep(0)

    assert run.records["first"].slot == winner


@pytest.mark.parametrize("key", ["", ", key: k"])
def test_of_two_queued_events_only_the_winners_is_taken(key):
    recipe = """
    nodes:
      a: {use: emit, with: {event: a, payload: 1 KEY}}
      b: {use: emit, after: a, with: {event: b, payload: 2 KEY}}
      first:
        use: race
        after: b
        nodes: {a: {use: wait, with: {event: a KEY}}, b: {use: wait, with: {event: b KEY}}}
      then: {use: wait, after: first.a, with: {event: b KEY}}
    """

    assert start(recipe.replace(" KEY", key)).ending.output == 2


def test_an_event_from_the_winner_is_not_lost_on_a_loser():
    run = start("""
    nodes:
      first:
        use: race
        nodes: {hear: {use: wait, with: {event: go}}, say: {use: emit, with: {event: go, payload: 1}}}
      then: {use: wait, after: first.say, with: {event: go}}
    """)

    assert run.ending.output == 1


BRANCHES = """
nodes:
  first:
    use: race
    nodes:
      ask: {use: work}
      read: {use: work, after: ask, catch: {any: true}}
      other: {use: call, if: input.other, with: {recipe: child}}
  then: {use: work, after: first}
"""


def branches(other=True):
    return start(BRANCHES, {"other": other}, child="nodes: {gate: {use: approval}}")


def test_only_an_end_node_wins_and_a_losers_child_is_canceled():
    run = branches()
    run.finish("first.ask", ok())
    assert run.statuses["first"] == "running"
    run.finish("first.read", ok())

    assert run.world.runs[run.records["first.other"].child].status == "canceled"


def test_a_failure_in_the_body_fails_the_race_and_so_does_having_no_winner():
    run = branches()
    run.finish("first.ask", broken())
    assert (run.ending.error.code, run.ending.error.node) == ("boom", "first.ask")

    run = branches(other=False)
    run.finish("first.ask", ok())
    run.finish("first.read", broken())
    assert (run.ending.error.code, run.ending.error.node) == ("no_winner", "first")


def test_a_retry_does_not_run_a_race_again_that_was_won():
    run = branches()
    run.finish("first.ask", ok())
    run.finish("first.read", ok())
    run.finish("then", broken())
    run.retry()

    assert called(run) == ["first.ask", "first.read", "then", "then"]
    assert run.records["first"].slot == "read"


def test_a_keyed_event_reaches_every_run_that_waits_or_else_the_first_that_will():
    one = start(KEYED)
    world, plan = one.world, one.engine.plan
    two = world.start(plan, None, "two")
    for id in "12":
        world.exchange.send(KeyedEvent(id, "paid", "17", id), world.now)
    world.exchange.send(KeyedEvent("3", "paid", "18", "3"), world.now)
    three, four = world.start(plan, None, "three"), world.start(plan, None, "four")

    assert [run.records["first"].output for run in (one, two, three)] == ["1", "1", "2"]
    four.command("event", name="paid")
    assert four.records["first.paid"].status == "paused"


def test_a_key_that_turns_out_null_is_an_error():
    run = start("nodes: {it: {use: wait, with: {event: paid, key: '{{ input.id }}'}}}", {"id": None})

    assert "`key` is null" in run.ending.error.message


def test_a_race_that_has_failed_is_won_by_none_and_gives_its_calls_their_grace():
    side = "{use: group, nodes: {bad: {use: work}, slow: {use: work}}}"
    run = start(f"nodes: {{first: {{use: race, nodes: {{side: {side}, other: {{use: work}}}}}}}}")
    run.finish("first.side.bad", broken())
    run.finish("first.other", ok())
    run.world.sleep(1)
    run.command("pause")
    assert list(run.calls) == ["first.side.slow"]

    run.finish("first.side.slow", ok())
    assert (run.ending.error.node, run.records["first.other"].won) == ("first.side.bad", False)
