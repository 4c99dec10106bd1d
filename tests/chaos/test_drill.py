"""The drill itself, cut short."""

import pytest

from tests.chaos.checks import violations
from tests.chaos.drill import drill
from tests.chaos.figures import figures
from tests.chaos.script import PROCESSES, kills_for, orders_for


@pytest.mark.timeout(540)
def test_nothing_is_lost_when_every_process_is_killed(tmp_path):
    ledger = drill(seed=1, runs=20, folder=tmp_path, limit=420)

    assert [str(violation) for violation in violations(ledger)] == [], f"the logs and the ledger are in {tmp_path}"
    seen = figures(ledger)
    assert seen["runs accepted"] == 20
    assert set(seen["kills"]) == set(PROCESSES)
    assert set(seen["callbacks"]) == {"early", "twice", "slow", "close", "late"}
    assert seen["continued as new"] > 0


def test_the_seed_decides_the_script():
    assert orders_for(1, 20) == orders_for(1, 20) != orders_for(2, 20)
    assert kills_for(1, 20) == kills_for(1, 20) != kills_for(2, 20)
