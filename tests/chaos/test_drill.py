"""The drill itself, cut short."""

import pytest

from tests.chaos.checks import violations
from tests.chaos.drill import drill
from tests.chaos.figures import figures
from tests.chaos.script import FEWEST_RUNS, KINDS, LINKS, PROCESSES, script_for
from tests.support.programs import needed


def passed_drill(folder, without=()):
    ledger = drill(script_for(1, FEWEST_RUNS, without), folder, limit=1200)
    assert [str(violation) for violation in violations(ledger)] == [], f"the logs and the ledger are in {folder}"
    return figures(ledger)


@pytest.mark.timeout(1800)
def test_nothing_is_lost_in_any_workload_under_any_fault(tmp_path):
    needed("git")
    try:
        seen = passed_drill(tmp_path)
    except pytest.skip.Exception:
        passed_drill(tmp_path, without=["upgrade"])  # a checkout that lacks the first release can still do the rest
        raise

    assert seen["runs accepted"] == FEWEST_RUNS
    assert set(seen["kinds"]) == set(KINDS)
    assert set(seen["kills"]) == set(seen["freezes"]) == set(PROCESSES)
    assert set(seen["cuts"]) == set(LINKS)
    assert seen["losses of Temporal"] == seen["upgrades"] == 1
    assert set(seen["callbacks"]) == {"early", "twice", "slow", "close", "late", "raced", "large", "plain"}
    assert set(seen["races won"]) == {"paid", "late"}
    assert seen["exchanges remembered"] == seen["kinds"]["desk"]
    assert seen["continued as new"] > 0
