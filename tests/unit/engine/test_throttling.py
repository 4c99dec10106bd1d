from stockpot.engine.messages import Outcome
from tests.support.recipes import broken, called, ok, start

RECIPE = """
nodes:
  it: {use: work, timeout: 1, retry: false, throttle: {limit: 4, per: 2s, key: "{{ input }}"}}
  other: {use: work}
"""


def put_off(seconds=60):
    run = start(RECIPE, "github")
    run.finish("it", Outcome(put_off=seconds))
    return run


def test_a_call_that_is_put_off_comes_again_as_the_same_attempt():
    run = put_off()
    first = run.world.calls[0]
    run.world.sleep(59)
    assert "it" not in run.calls
    run.world.sleep(1)

    assert (run.calls["it"], first.spacing.seconds) == (first, 0.5)
    assert first.spacing != start(RECIPE, "gitlab").calls["it"].spacing


def test_a_pause_holds_it_back():
    run = put_off()
    run.command("pause")
    run.world.sleep(100)
    assert "it" not in run.calls
    run.command("resume")
    run.world.sleep(0)
    run.finish("it", ok())

    assert run.statuses["it"] == "completed"


def test_a_failing_run_does_not_wait_for_it():
    run = put_off()
    run.finish("other", broken())

    assert (run.status, called(run).count("it")) == ("failed", 1)
