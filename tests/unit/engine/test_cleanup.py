import pytest

from stockpot.engine.simulator import SimulatedRun
from stockpot.engine.state import Identity, RunState
from tests.support.recipes import broken, called, ok, pending, plan_of, start

UNDO = 'undo: {use: work, with: {value: "{{ data }}"}}'
TRIP = f"""
nodes:
  flight: {{use: work, {UNDO}}}
  mail: {{use: work, after: flight}}
  hotel: {{use: work, after: mail, {UNDO}}}
  pay: {{use: work, after: hotel, {UNDO}}}
finally:
  first: {{use: work, with: {{value: "{{{{ [run.status, run.error.node | default(none), nodes.flight] }}}}"}}}}
  report: {{use: work, after: first}}
"""


def play(run, failing=(), until=None):
    """Answer each call with its path, and give the paths."""
    before = len(run.world.calls) - len(run.calls)
    while run.calls and until not in run.calls:
        path = next(iter(run.calls))
        run.finish(path, broken() if path in failing else ok(path))
        run.world.sleep(0 if run.calls else 5)
    return called(run)[before:]


def values(run, path):
    return [call.settings["value"] for call in run.world.calls if call.path == path]


def test_completed_nodes_are_undone_last_first_and_then_finally_runs():
    run = start(TRIP)
    play(run, ["pay"], until="hotel.undo")
    assert run.status == "running"

    assert play(run) == ["hotel.undo", "flight.undo", "finally.first", "finally.report"]
    assert (values(run, "hotel.undo"), values(run, "finally.first")) == (["hotel"], [["failed", "pay", "flight"]])
    assert (run.ending.error.node, run.events[-1].type) == ("pay", "execution-completed")


def test_a_run_that_completes_is_not_undone_and_keeps_its_output():
    run = start(TRIP)

    assert play(run)[4:] == ["finally.first", "finally.report"]
    assert (run.ending.output, values(run, "finally.first")) == ("pay", [["completed", None, "flight"]])


def test_a_failed_undo_is_reported_and_the_others_run():
    run = start(TRIP)

    assert "flight.undo" in play(run, ["pay", "hotel.undo", "finally.report"])
    assert run.ending.error.node == "pay"
    assert [error.node for error in run.cleanup_errors] == ["hotel.undo", "finally.report"]


def test_cancel_undoes_also_a_paused_run_and_a_second_cancel_does_not_stop_that():
    run = start(TRIP)
    play(run, until="hotel")
    run.command("pause")
    run.command("cancel")
    run.finish("flight.undo", pending("7"))
    run.command("cancel")
    assert run.status == "paused"
    run.call_back("flight.undo", {"task_id": "7", "success": True})

    assert play(run) == ["finally.first", "finally.report"]
    assert (run.status, values(run, "finally.first")) == ("canceled", [["canceled", None, "flight"]])


@pytest.mark.parametrize("until", ["pay", "hotel.undo", "finally.first"])
def test_a_forced_cancel_skips_what_is_left(until):
    run = start(TRIP)
    made = play(run, ["pay"], until=until)
    run.command("cancel", force=True)

    assert (run.status, called(run)) == ("canceled" if until == "pay" else "failed", made)


def test_a_retry_runs_undone_nodes_and_their_descendants_under_new_keys():
    run = start(TRIP)
    play(run, ["pay"])
    keys = {call.key for call in run.world.calls}
    run.retry()

    assert play(run) == ["flight", "mail", "hotel", "pay", "finally.first", "finally.report"]
    assert not keys & {call.key for call in run.world.calls[-6:]}


def test_a_node_whose_undo_failed_is_kept_and_undone_by_the_mended_version():
    run = start(TRIP)
    play(run, ["mail", "flight.undo"])
    run.retry(plan_of(TRIP.replace("{{ data }}", "{{ data | upper }}")))

    assert play(run, ["mail"]) == ["mail", "flight.undo", "finally.first", "finally.report"]
    assert values(run, "flight.undo") == ["flight", "FLIGHT"]


def test_a_failing_finally_fails_what_had_completed():
    run = start(TRIP)

    assert play(run, ["finally.report"])[6:] == ["pay.undo", "hotel.undo", "flight.undo"]
    assert run.ending.error.node == "finally.report"


def test_a_retry_finishes_a_finally_that_alone_had_failed():
    run = start(TRIP.replace(f", {UNDO}", ""))
    play(run, ["finally.report"])
    run.retry()

    assert (play(run), run.status) == (["finally.report"], "completed")


def test_a_cancel_during_the_finally_of_a_completed_run_undoes_it_afterwards():
    run = start(TRIP)
    play(run, until="finally.first")
    run.command("cancel")

    assert play(run) == ["finally.first", "finally.report", "pay.undo", "hotel.undo", "flight.undo"]
    assert run.status == "canceled"


def test_a_restored_run_owes_the_undos_of_what_it_kept():
    run = start(TRIP)
    play(run, until="pay")
    copy = SimulatedRun(run.world, run.engine.plan, RunState(Identity("copy"), None))
    copy.go_on_from(run.past(), Identity("copy"), restoring=True)

    assert play(copy, ["pay"])[:3] == ["pay", "hotel.undo", "flight.undo"]


ITEMS = """
nodes:
  token: {use: work}
  each:
    use: foreach
    after: token
    with: {items: [a, b, c], as: seat, concurrency: 1}
    undo: {use: work}
    nodes:
      look: {use: set, with: {value: "{{ index }}"}}
      book: {use: work, after: look, undo: {use: work, with: {value: "{{ [seat, nodes.look, nodes.token, input] }}"}}}
  pay: {use: work, after: each}
"""


def test_finished_items_are_undone_with_what_they_saw():
    run = start(ITEMS, "in")

    assert play(run, ["pay"])[5:] == ["each.undo", "each[2].book.undo", "each[1].book.undo", "each[0].book.undo"]
    assert values(run, "each[1].book.undo") == [["b", 1, "token", "in"]]
    run.retry()
    assert play(run) == ["each[0].book", "each[1].book", "each[2].book", "pay"]


def test_the_items_that_a_retry_has_kept_are_undone_too():
    run = start(ITEMS)
    play(run, until="pay")
    run.command("cancel", force=True)
    run.retry()

    assert len(play(run, ["pay"])) == 5


@pytest.mark.parametrize(
    ("head", "undone"),
    [
        ("use: group", ["it.book.undo"]),
        ("use: race", ["it.book.undo"]),
        ("use: foreach, with: {items: [1, 2], concurrency: 1}", ["it[1].book.undo"]),
        ("use: loop, with: {until: index == 1}", ["it[1].book.undo", "it[0].book.undo"]),
    ],
)
def test_what_a_retry_key_repeats_is_undone_first(head, undone):
    body = f"nodes: {{book: {{use: work, {UNDO}}}, pay: {{use: work, after: book}}}}"
    run = start(f"nodes: {{it: {{{head}, retry: 1, {body}}}}}")
    play(run, ["it.pay", "it[1].pay"], until=undone[0])
    made = play(run)

    assert made[: len(undone) + 1] == [*undone, undone[-1].removesuffix(".undo")]
    assert (run.status, sum(path.endswith("undo") for path in made)) == ("completed", len(undone))


GROUP = f"""
nodes:
  outer: {{use: work, {UNDO}}}
  it:
    use: group
    after: outer
    timeout: 60
    nodes:
      book: {{use: work, {UNDO}}}
      pay: {{use: work, after: book}}
    finally:
      unlock: {{use: work, with: {{value: "{{{{ [run.status, run.error.code | default(none)] }}}}"}}}}
  instead: {{use: work, after: it.error}}
  last: {{use: work, after: [it, instead]}}
"""


def test_a_group_cleans_up_after_itself_before_its_error_edge_is_taken():
    run = start(GROUP)

    assert play(run, ["it.pay", "last"])[3:] == ["it.book.undo", "it.finally.unlock", "instead", "last", "outer.undo"]


def test_a_retry_keeps_a_handled_group_that_has_undone_itself():
    run = start(GROUP.replace(f"outer: {{use: work, {UNDO}}}", "outer: {use: work}"))
    play(run, ["it.pay", "last"])
    run.retry()

    assert play(run, ["last"]) == ["last"]


def test_a_groups_timeout_fails_it_but_does_not_cover_its_finally():
    run = start(GROUP)
    play(run, until="it.pay")
    run.world.sleep(100)
    play(run)
    assert values(run, "it.finally.unlock") == [["failed", "timeout"]]

    run = start(GROUP)
    play(run, until="it.finally.unlock")
    run.world.sleep(100)
    assert play(run) == ["it.finally.unlock", "last"]


def test_a_group_that_loses_a_race_is_undone_before_the_race_completes():
    run = start(f"""
    nodes:
      first:
        use: race
        nodes:
          slow: {{use: group, nodes: {{book: {{use: work, {UNDO}}}, gate: {{use: approval, after: book}}}}}}
          late: {{use: delay, with: {{for: 3}}}}
      then: {{use: work, after: first.late}}
    """)

    assert play(run) == ["first.slow.book", "first.slow.book.undo", "then"]


@pytest.mark.parametrize("use", ["include", "call"])
def test_another_recipe_cleans_up_the_same_however_it_is_run(use):
    run = start(f"nodes: {{it: {{use: {use}, with: {{recipe: trip}}, catch: {{any: true}}}}}}", trip=TRIP)
    inner = run if use == "include" else run.world.runs[run.records["it"].child]
    made = [path.removeprefix("it.") for path in play(inner, ["pay", "it.pay"])]

    assert (made[4:], run.status) == (["hotel.undo", "flight.undo", "finally.first", "finally.report"], "completed")


def test_an_undo_of_an_included_recipe_that_has_ended_sees_that_recipes_input():
    inner = "nodes: {book: {use: work, undo: {use: work, with: {value: '{{ [input, nodes.book] }}'}}}}"
    recipe = "nodes: {it: {use: include, with: {recipe: inner, input: 7}}, no: {use: fail, after: it}}"
    run = start(recipe, 1, inner=inner)
    play(run)

    assert values(run, "it.book.undo") == [[7, "it.book"]]


@pytest.mark.parametrize(("force", "status"), [(False, "paused"), (True, "canceled")])
def test_the_child_of_an_undo_outlives_cancel_unless_that_is_forced(force, status):
    recipe = "nodes: {a: {use: work, undo: {use: call, with: {recipe: back}}}, b: {use: fail, after: a}}"
    run = start(recipe, back="nodes: {gate: {use: approval}}")
    run.finish("a", ok())
    run.command("cancel", force=force)

    assert run.world.runs[run.records["a.undo"].child].status == status


def test_a_run_that_a_triggers_child_fails_at_its_very_end_is_undone():
    triggers = "triggers: {t: {on: execution-completed, run: check, wait: true}}"
    run = start(f"nodes: {{a: {{use: work, {UNDO}}}}}\n{triggers}", check="nodes: {no: {use: fail}}")

    assert (play(run), run.status, len(run.children)) == (["a", "a.undo"], "failed", 1)


def at_the_hotel(recipe, **others):
    """A run, and its child or grandchild that has booked a flight and is booking a hotel."""
    run = start(recipe, trip=TRIP, **others)
    play(run, until="other")
    trip = next(each for each in run.world.runs.values() if "flight" in each.calls)
    play(trip, until="hotel")
    return run, trip


@pytest.mark.parametrize("called", ["trip", "agency"])
@pytest.mark.parametrize("stop", ["cancel", "failure", "timeout"])
def test_a_child_has_cleaned_up_before_its_caller_does(stop, called):
    run, trip = at_the_hotel(
        f"""
        nodes:
          deposit: {{use: work, {UNDO}}}
          it: {{use: call, after: deposit, timeout: 1h, with: {{recipe: {called}}}}}
          other: {{use: work, after: deposit, timeout: 1d}}
        """,
        agency="nodes: {it: {use: call, with: {recipe: trip}}}",
    )
    if stop == "cancel":
        run.command("cancel")
    elif stop == "failure":
        run.finish("other", broken())
    run.world.sleep(7200)

    assert (run.statuses["it"], run.calls, list(trip.calls)) == ("running", {}, ["flight.undo"])
    play(trip)
    assert list(run.calls) == ["deposit.undo"]
    assert run.statuses["it"] == ("failed" if stop == "timeout" else "canceled")


def test_a_call_that_has_timed_out_is_repeated_when_its_child_has_cleaned_up():
    run, trip = at_the_hotel("nodes: {it: {use: call, timeout: 1m, retry: 1, with: {recipe: trip}}}")
    run.world.sleep(600)
    assert len(run.children) == 1

    play(trip)
    assert (len(run.children), run.records["it"].history[0].error.code) == (2, "timeout")


@pytest.mark.parametrize("force", [False, True])
def test_a_canceled_run_ends_after_a_child_that_it_did_not_wait_for(force):
    run, trip = at_the_hotel("nodes: {it: {use: call, with: {recipe: trip, wait: false}}, gate: {use: approval}}")
    run.command("cancel")
    run.world.sleep(600)
    assert run.status == "running"

    run.command("cancel", force=True) if force else play(trip)
    assert (run.status, trip.status) == ("canceled", "canceled")


def test_a_finally_that_fails_slowly_is_reported_once_through_recoveries():
    run = start("nodes: {a: {use: work}}\nfinally: {both: {use: group, nodes: {b: {use: work}, c: {use: work}}}}")
    play(run, ["finally.both.b"])

    assert [error.node for error in run.cleanup_errors] == ["finally.both.b"]


def test_a_loop_that_times_out_between_rounds_starts_none_while_it_is_undone():
    head = "use: loop, timeout: 1m, retry: 1, with: {until: 'false', every: 2m}"
    run = start(f"nodes: {{again: {{{head}, nodes: {{book: {{use: work, {UNDO}}}}}}}}}")
    run.finish("again[0].book", ok())
    run.world.sleep(180)

    assert called(run) == ["again[0].book", "again[0].book.undo"]


def test_undos_before_a_repeat_all_run_through_recoveries_although_their_node_loses_a_race():
    steps = f"{{book: {{use: work, {UNDO}}}, pay: {{use: work, after: book, {UNDO}}}, ship: {{use: work, after: pay}}}}"
    each = f"{{use: foreach, retry: 1, with: {{items: [1]}}, nodes: {steps}}}"
    run = start(f"nodes: {{first: {{use: race, nodes: {{each: {each}, other: {{use: work}}}}}}}}")
    for path, outcome in [("book", ok()), ("pay", ok()), ("ship", broken())]:
        run.finish(f"first.each[0].{path}", outcome)
    run.finish("first.other", ok())

    assert play(run) == ["first.each[0].pay.undo", "first.each[0].book.undo"]
    assert run.status == "completed"
