"""A run's engine and a batch's, with the test in the place of the batch's activity."""

import pytest

from stockpot.engine.batch import LIFETIME, PATIENCE, BatchEngine
from stockpot.engine.behaviours.batches import SECONDS_TO_REPORT
from stockpot.engine.engine import Engine
from stockpot.engine.messages import CallFinished, CommandArrived, Outcome, Report, TimerFired
from stockpot.engine.revival import Remains, revive
from stockpot.engine.state import CALLS_IN_FLIGHT, Ending, Failure, Identity, RunState
from stockpot.engine.step import Call, CancelCall, Stored
from stockpot.language import paths
from stockpot.values import dumps, read_as, size_of
from tests.support.recipes import CATALOGUE, broken, ok, pending, plan_of, problems_of

CALL = "{post: {use: work}}"


def loop(items, body=CALL, more="", **settings):
    written = dumps({"items": list(range(items)), **settings})
    return f"nodes: {{each: {{use: foreach, {more} with: {written}, nodes: {body}}}}}"


class Scene:
    def __init__(self, recipe, **others):
        self.plan, self.records = plan_of(recipe, **others), {}
        self.run = Engine(self.plan, RunState(Identity("run"), {}))
        self.first = self.step(0)

    def step(self, now, *messages):
        return self._record(self.run.advance(now, messages))

    def _record(self, step):
        self.journal = step.journal
        self.records |= {record.path: record for record in step.journal.nodes}
        return step.actions

    def batch(self, call):
        records = self._records_of(call.batch.items)
        return BatchEngine(self.plan, read_as(Call, dumps(call)).batch, call.key, records, CATALOGUE)

    def batch_step(self, batch, now, *messages):
        """Gives None if the step is one for the run."""
        if step := batch.try_step(now, messages):
            batch.confirm()
            return self._record(step)
        return None

    def report(self, call, batch, *results):
        begun, own = batch.unfinished()
        report = batch.report(self._records_of(begun + own).values(), list(results))
        return done(call, read_as(Outcome, dumps(Outcome(report=report))))

    def _records_of(self, items):
        return {
            path: each for path, each in self.records.items() if "[" in path and paths.index_in("each", path) in items
        }

    def recover(self, *, held=False):
        self.run = Engine(self.plan, revive(self.plan, Identity("run"), Remains({}, 0, self.records, held=held), 1))


def done(call, outcome):
    return CallFinished(call.path, call.id, outcome)


def paths_of(actions):
    return [action.path for action in actions if isinstance(action, Call)]


@pytest.mark.parametrize(
    ("recipe", "is_batched"),
    [
        (loop(200), True),
        (loop(199), False),
        (loop(200, batch=False), False),
        (loop(20, batch=True), True),
        (loop(200, "{a: {use: delay}}"), False),
        (loop(200, "{a: {use: work, queue: gpu}}"), False),
        (loop(200, "{a: {use: loop, with: {until: true}, nodes: {b: {use: work}}}}"), True),
    ],
    ids=["long", "short", "opted out", "opted in", "no calls", "calls elsewhere", "calls further in"],
)
def test_a_long_loop_with_calls_is_batched_unasked(recipe, is_batched):
    assert {bool(getattr(action, "batch", None)) for action in Scene(recipe).first} == {is_batched}


@pytest.mark.parametrize("batch", [0, 1_001, "many"])
def test_a_batch_size_out_of_range_is_refused(batch):
    (problem,) = problems_of(loop(1, batch=batch))

    assert f"nodes.each.with.batch is {dumps(batch)}, but should be true, false or a whole number" in problem.message


@pytest.mark.parametrize(
    ("items", "settings", "shares"),
    [
        (800, {"batch": 100, "concurrency": 100}, [50, 50]),
        (800, {"batch": 100, "concurrency": 11}, [6, 5]),
        (800, {"batch": 100, "concurrency": 300}, [100] * 3),
        (799, {"batch": 100, "concurrency": 100}, [100]),
        (800, {"batch": 100, "concurrency": 9}, [9]),
        (800, {"concurrency": 1}, [1]),
        (800, {}, [3, 3, 2, 2]),
        (200, {"concurrency": 100}, [25] * 4),
        (800, {"concurrency": 1_000}, [25] * 8),
    ],
)
def test_the_batches_in_flight_share_the_concurrency(items, settings, shares):
    assert [call.batch.lot.at_once for call in Scene(loop(items, **settings)).first] == shares


@pytest.mark.parametrize("concurrency", [1, 2, 10, 100])
def test_batches_that_nobody_asked_for_go_through_the_list_together(concurrency):
    lots = [call.batch.lot for call in Scene(loop(3_000, concurrency=concurrency)).first]

    for turn in range(5):
        at_work = [index for lot in lots for index in lot.items[turn * lot.at_once :][: lot.at_once]]
        assert at_work == list(range(turn * concurrency, (turn + 1) * concurrency))


def test_batches_of_a_given_size_have_their_items_in_a_row():
    lots = [call.batch.lot for call in Scene(loop(800, batch=100, concurrency=100)).first]

    assert [lot.items for lot in lots] == [list(range(100)), list(range(100, 200))]


def test_batches_that_nobody_asked_for_keep_to_the_limit_on_calls_in_flight():
    scene = Scene(loop(800, "{a: {use: work}, b: {use: work}, c: {use: work}}", concurrency=100))

    calls = [each for call in scene.first for each in scene.batch_step(scene.batch(call), 0)]

    assert len(calls) == CALLS_IN_FLIGHT


@pytest.mark.parametrize(
    ("after", "outcome", "more", "events"),
    [
        ("{use: set, with: {value: 1}}", pending("task"), "", ["node-paused"]),
        ("{use: approval}", ok(), "", ["node-completed", "node-started", "node-paused"]),
        ("{use: delay, with: {for: 1h}}", ok(), "", ["node-completed", "node-started"]),
        ("{use: work, queue: gpu}", ok(), "", ["node-completed", "node-started"]),
        ("{use: call, with: {recipe: other}}", ok(), "", ["node-completed", "node-started", "child-started"]),
        ("{use: work}", broken(retry=True, retry_after=60), "", ["node-retrying"]),
        (
            "{use: work}",
            ok(),
            "\ntriggers: {t: {on: node-completed, node: each.a, run: other}}",
            ["node-completed", "child-started", "node-started"],
        ),
    ],
    ids=["pending", "approval", "delay", "queue", "call", "retry", "trigger"],
)
def test_the_run_takes_the_step_that_a_batch_cannot(after, outcome, more, events):
    body = f"{{a: {{use: work}}, b: {after.replace('{', '{after: a, ', 1)}}}"
    scene = Scene(loop(2, body, batch=2) + more, other="nodes: {a: {use: work}}")
    (call,) = scene.first
    first, second = scene.batch_step(batch := scene.batch(call), 0)

    assert scene.batch_step(batch, 1, done(first, outcome)) is None
    actions = scene.step(1, scene.report(call, batch, done(first, outcome)))

    assert [event.type for event in scene.journal.events] == events
    (joined,) = (each for each in actions if isinstance(each, Call) and each.path == second.path)
    assert (joined.id, joined.key, joined.is_repeat) == (second.id, second.key, True)


def test_a_batch_sits_through_a_short_pause_and_skips_what_would_wait():
    body = "{a: {use: delay, with: {for: 1s}}, b: {use: approval, after: a, if: false}}"
    scene = Scene(loop(1, body, batch=1))
    (timer,) = scene.batch_step(batch := scene.batch(scene.first[0]), 0)
    scene.batch_step(batch, 1, TimerFired(timer))

    assert batch.report([], []) == Report({0: Ending("completed")})


def test_the_run_begins_the_items_of_a_batch_that_got_nowhere():
    scene = Scene(loop(3, "{a: {use: approval}}", batch=3, concurrency=2))
    assert scene.batch_step(batch := scene.batch(call := scene.first[0]), 0) is None

    assert paths_of(scene.step(0, scene.report(call, batch))) == []
    assert list(scene.run.state.waits.values()) == ["each[0].a", "each[1].a"]


@pytest.mark.parametrize(("batch", "is_overdue"), [(True, True), (5, False)])
def test_only_a_batch_that_nobody_asked_for_gives_up_on_slow_calls(batch, is_overdue):
    scene = Scene(loop(5, batch=batch, concurrency=1))
    scene.batch_step(engine := scene.batch(scene.first[0]), 0)

    assert (engine.is_overdue(PATIENCE - 0.1), engine.is_overdue(PATIENCE)) == (False, is_overdue)


def test_a_busy_batch_that_nobody_asked_for_ends_in_time_and_another_gets_its_items():
    scene = Scene(loop(200, concurrency=1))
    (post,) = scene.batch_step(batch := scene.batch(call := scene.first[0]), now := 0)
    while not batch.is_overdue(now := now + 1):
        (post,) = scene.batch_step(batch, now, done(post, ok()))

    assert (now, paths_of(scene.step(now, scene.report(call, batch)))) == (LIFETIME, ["each[9].post"])
    assert paths_of(scene.step(now, done(post, ok()))) == ["each#10"]


def failing(more=""):
    """Of two batches, the first has failed an item and reported."""
    scene = Scene(loop(4, more=more, batch=2, concurrency=4))
    one, other = map(scene.batch, scene.first)
    good, bad = scene.batch_step(one, 0)
    scene.others = scene.batch_step(other, 0)
    scene.batch_step(one, 1, done(good, ok()))
    assert scene.batch_step(one, 1, done(bad, broken())) is None
    scene.step(1, scene.report(scene.first[0], one, done(bad, broken())))
    return scene, other


@pytest.mark.parametrize("recovers", [False, True])
def test_a_failing_foreach_recalls_its_other_batches_and_gives_their_calls_time(recovers):
    scene, other = failing()
    if recovers:
        scene.recover()
        assert paths_of(scene.step(1)) == ["each#2"]
    assert scene.records["each"].recalls

    scene.step(2, scene.report(scene.first[1], other))
    assert scene.run.status == "running"
    scene.step(3, *(done(call, ok()) for call in scene.others))

    assert (scene.run.state.ending.error.node, scene.records["each[3].post"].status) == ("each[1].post", "completed")


def test_a_repeat_leaves_the_records_of_a_batch_that_never_reported():
    scene, _ = failing("retry: 1,")
    (pause,) = scene.step(2, done(scene.first[1], Outcome(failure=Failure("worker_lost", "Gone."))))

    actions = scene.step(pause.due, TimerFired(pause))

    assert scene.journal.forgotten == ["each[1]."]
    assert [list(each.batch.items) for each in actions if isinstance(each, Call)] == [[1, 2], [3]]


def test_a_canceled_run_cancels_the_items_of_its_batches():
    scene = Scene(loop(4, batch=4, concurrency=2))
    scene.batch_step(batch := scene.batch(call := scene.first[0]), 0)
    scene.step(1, CommandArrived("id", "cancel"))

    scene.step(1, scene.report(call, batch))

    assert [event.fields.get("nodeId") for event in scene.journal.events] == [
        "each[0].post",
        "each[1].post",
        "each",
        None,
    ]
    assert scene.run.status == "canceled"


def test_a_canceled_run_does_not_wait_long_for_a_batch():
    scene = Scene(loop(4, batch=4))
    (timer,) = scene.step(1, CommandArrived("id", "cancel"))

    assert timer.due == 1 + SECONDS_TO_REPORT
    assert CancelCall(scene.first[0].id) in scene.step(timer.due, TimerFired(timer))
    assert scene.run.status == "canceled"


def test_a_held_run_that_is_recovered_takes_up_its_batches_in_flight_and_no_others():
    scene = Scene(loop(4, batch=2, concurrency=2))
    scene.recover(held=True)

    assert scene.step(1) == scene.first


def test_what_a_lost_batch_had_under_way_goes_on_in_the_run_with_its_attempts_and_its_pause():
    scene = Scene(loop(2, "{post: {use: work, retry: 1}}", batch=2, concurrency=1))
    (first,) = scene.batch_step(lost := scene.batch(call := scene.first[0]), 0)
    (pause,) = scene.batch_step(lost, 1, done(first, broken(retry=True)))

    again = scene.batch(call)
    assert again.is_over
    (same_pause,) = scene.step(1.5, scene.report(call, again))
    _, second = scene.step(same_pause.due, TimerFired(same_pause))

    assert (same_pause.due, second.key, second.attempt) == (pause.due, first.key, 2)


def test_a_long_loop_that_an_earlier_release_ran_without_batches_goes_on_in_them():
    scene = Scene(loop(200, batch=False, concurrency=2))
    scene.step(1, done(scene.first[1], ok()))
    scene.plan = plan_of(loop(200, concurrency=2))
    scene.recover()

    assert scene.step(1)[0].key == scene.first[0].key
    assert list(scene.run.state.calls) == ["each[0].post", "each[2].post"]
    assert paths_of(scene.step(2, done(scene.first[0], ok()))) == ["each#3"]


LOOKING_UP = """
nodes:
  table: {use: set, with: {value: "{{ input.text ~ '!' }}"}}
  small: {use: set, with: {value: 1}}
  each:
    use: foreach
    after: [table, small]
    with: {items: [0], batch: 1}
    nodes: {row: {use: set, with: {value: "{{ [nodes.table[-1], input.text[item], nodes.small] }}"}}}
"""


def test_a_batch_is_sent_only_the_places_of_large_values():
    plan, input = plan_of(LOOKING_UP), {"text": "x" * 100_000}
    (call,) = Engine(plan, RunState(Identity("run"), input)).advance(0).actions
    assert size_of(call) < 5_000

    values = {Stored(None, ""): input, Stored("table", ""): input["text"] + "!"}
    engine = BatchEngine(plan, read_as(Call, dumps(call)).batch, call.key, {}, CATALOGUE, values)
    engine.try_step(0)
    engine.confirm()

    assert engine.report([], []).endings == {0: Ending("completed", ["!", "x", 1])}
