"""The engine does what the reference does, however it is run."""

import subprocess
import sys
from itertools import chain

import pytest
from hypothesis import given, settings

from stockpot.engine import debts, races
from stockpot.engine.behaviours import activity, call
from stockpot.engine.children import cancel_child
from stockpot.engine.node import Node
from stockpot.engine.rewind import _Rewinder
from stockpot.engine.state import NodeState
from stockpot.language.controls import CONTROLS
from tests.reference import interpreter
from tests.reference.comparison import compare
from tests.reference.examples import examples, seeded
from tests.support.recipes import ROOT


@settings(max_examples=max(settings().max_examples, 150))
@given(examples())
def test_the_engine_agrees_with_the_reference_in_every_way(example):
    compare(*example)


def test_every_control_is_drawn_and_interpreted():
    drawn = {node["use"] for seed in range(100) for node in seeded(seed)[0].nodes.values()}

    assert drawn == set(interpreter.BEHAVIOURS) == {*CONTROLS, "work", "state", "dedupe"}


def test_the_reference_imports_nothing_of_the_product():
    script = "import sys, tests.reference.interpreter; sys.exit('stockpot' in sys.modules)"

    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0


@pytest.mark.parametrize(
    ("owner", "name", "fault", "complaint", "first"),
    [
        (activity, "GRACE", 0.001, "events differ", 11),
        (Node, "doom_scope", lambda *_: None, "differ|It had finished|The run ended as", 0),
        (_Rewinder, "_unfinished", lambda *_: NodeState(), "A repeat has a new key|Its task is out there", 8),
        (debts, "_ITSELF", -1, "differ", 79),
        (debts, "owed", lambda *_: [], "differ|Never undone", 6),
        (_Rewinder, "_relying_on", lambda *_: (), "which are undone|Never undone|It owes no undo", 160),
        (races, "stop_losers", lambda *_: None, "differ", 14),
        (call, "_see_child_out", lambda node: cancel_child(node.turn, node.state.child), "differ", 307),
    ],
    ids=[
        "calls get no grace",
        "a failure stops nothing",
        "a retry forgets keys",
        "a body is undone before its node",
        "a recovery forgets what is owed",
        "a retry keeps a loop whose items are undone",
        "losers go on",
        "a call does not wait for its child's undos",
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, owner, name, fault, complaint, first):
    """`first` is the seed that is known to catch it. After a change to the generator, the search goes on from there."""
    with monkeypatch.context() as planted, pytest.raises(AssertionError, match=complaint):
        planted.setattr(owner, name, fault)
        for seed in chain(range(first, 1000), range(first)):
            compare(*seeded(seed))

    compare(*seeded(seed))
