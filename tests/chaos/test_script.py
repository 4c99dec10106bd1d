"""What the drill's scripts promise, whatever the seed."""

import pytest

from tests.chaos.script import FEWEST_RUNS, KINDS, WORKERS, script_for

SCRIPTS = [(seed, runs) for seed in (1, 2, 3) for runs in (FEWEST_RUNS, 2000)]


@pytest.fixture(params=SCRIPTS, ids=str)
def script(request):
    script = script_for(*request.param)
    assert len({order.name for order in script.orders}) == request.param[1]
    return script


def test_the_shares_add_up():
    assert sum(kind.share for kind in KINDS.values()) == 200


def test_the_seed_decides_the_script():
    assert script_for(1, 100) == script_for(1, 100)
    assert script_for(1, 100).orders != script_for(2, 100).orders
    assert script_for(1, 100).faults != script_for(2, 100).faults


def test_every_kind_comes_in_every_style(script):
    dealt = {(order.kind, order.style) for order in script.orders if not order.held_for}

    assert dealt == {(name, style) for name, kind in KINDS.items() for style in kind.styles}


def test_every_kind_is_in_flight_at_the_upgrade_and_at_each_loss(script):
    awaiting = [fault for fault in script.faults if fault.awaits]

    assert {fault.kind for fault in awaiting} == {"upgrade", "loss"}
    for fault in awaiting:
        held = [order for order in script.orders if order.held_for == fault.awaits]
        styles = {order.style for order in held}
        assert {order.kind for order in held if order.at <= fault.at} == {
            name for name, kind in KINDS.items() if fault.kind == "loss" or not kind.is_new
        }
        assert fault.kind == "upgrade" or {"failed", "canceled", "waiting", "answering"} <= styles


def test_the_first_release_meets_no_other_fault_no_large_burst_and_no_new_kind(script):
    end = max(fault.at for fault in script.faults if fault.kind == "upgrade")

    assert {fault.kind for fault in script.faults if fault.at <= end} == {"upgrade"}
    assert max(order.size for order in script.orders if order.at <= end) < 10
    assert not any(KINDS[order.kind].is_new for order in script.orders if order.at <= end)


def test_a_saga_is_left_as_it_ended_or_retried_to_either_end(script):
    assert {tuple(order.ends[1:]) for order in script.orders if order.kind == "saga"} == {
        (),
        ("completed",),
        ("failed",),
    }


def test_a_worker_is_frozen_past_the_timeout_of_a_workflow_task(script):
    assert any(fault.kind == "freeze" and fault.target in WORKERS and fault.seconds > 10 for fault in script.faults)


def test_a_kind_of_fault_can_be_left_out():
    script = script_for(1, 100, without=["loss", "upgrade"])

    assert {fault.kind for fault in script.faults} == {"kill", "freeze", "cut"}
    assert not any(order.held_for for order in script.orders)
