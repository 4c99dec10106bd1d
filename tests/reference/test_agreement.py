"""The engine does what the reference does, however it is run."""

import subprocess
import sys

import pytest
from hypothesis import given, settings

from stockpot.engine.behaviours import activity
from stockpot.engine.node import Node
from stockpot.engine.rewind import _Rewinder
from stockpot.engine.state import NodeState
from stockpot.language.controls import CONTROLS
from tests.reference import interpreter
from tests.reference.comparison import compare
from tests.reference.examples import examples, seeded
from tests.support.recipes import ROOT


@settings(max_examples=max(settings().max_examples, 400))
@given(examples())
def test_the_engine_agrees_with_the_reference_in_every_way(example):
    compare(*example)


def test_every_control_is_drawn_and_interpreted():
    drawn = {node["use"] for seed in range(100) for node in seeded(seed)[0].nodes.values()}

    assert drawn - {"work"} == set(interpreter.CONTROLS) == set(CONTROLS)


def test_the_reference_imports_nothing_of_the_product():
    script = "import sys, tests.reference.interpreter; sys.exit('stockpot' in sys.modules)"

    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0


@pytest.mark.parametrize(
    ("owner", "name", "fault", "complaint"),
    [
        (activity, "GRACE", 0.001, "events differ"),
        (Node, "doom_scope", lambda *_: None, "differ|It had finished"),
        (_Rewinder, "_unfinished", lambda *_: NodeState(), "A repeat has a new key|Its task is out there"),
    ],
    ids=["calls get no grace", "a failure stops nothing", "a retry forgets keys"],
)
def test_a_planted_fault_is_caught(monkeypatch, owner, name, fault, complaint):
    monkeypatch.setattr(owner, name, fault)

    with pytest.raises(AssertionError, match=complaint):
        for seed in range(100):
            compare(*seeded(seed))
