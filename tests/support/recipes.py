"""Recipes for tests that need no server."""

from pathlib import Path

import pytest

from stockpot import component
from stockpot.components import component_of
from stockpot.engine.messages import Outcome
from stockpot.engine.simulator import World
from stockpot.engine.state import Failure
from stockpot.errors import Invalid
from stockpot.language.compiler import compile_recipe
from stockpot.language.plan import Plan
from stockpot.loading.components import built_in_components
from stockpot.values import dumps

ROOT = Path(__file__).parents[2]


@component
def work(value=None):
    """A component that the test itself plays."""


CATALOGUE = {each.spec.name: each.spec for each in [*built_in_components(), component_of(work)]}


def plan_of(recipe, **others):
    sources = {"main": recipe, **others}
    programs = {
        name: compile_recipe(source if isinstance(source, str) else dumps(source), CATALOGUE).program.model_copy(
            update={"name": name}
        )
        for name, source in sources.items()
    }
    return Plan(main="main", programs=programs)


def start(recipe, input=None, recovers=True, **others):
    """After every step the run goes on from its records and from a snapshot, so every test checks those too."""
    return World(reloads=lambda: True, recovers=lambda: recovers).start(plan_of(recipe, **others), input)


def problems_of(recipe):
    with pytest.raises(Invalid) as refusal:
        compile_recipe(recipe, CATALOGUE)
    return refusal.value.problems


def ok(output=None):
    return Outcome(output)


def broken(*, retry=False, retry_after=None):
    return Outcome(failure=Failure("boom", "It broke.", stack="Traceback"), retry=retry, retry_after=retry_after)


def pending(task_id, **more):
    return Outcome({"success": True, "pending": True, "task_id": task_id, **more})


def events_of(run, type):
    return [event.fields for event in run.events if event.type == type]


def called(run):
    return [call.path for call in run.world.calls]


def shared_data(name):
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.is_dir():
        pytest.skip(f"The public data set {name} is not in {folder.parent}. docs/architecture.md says where to get it.")
    return folder


def documents_in(folder):
    """An example's connectors."""
    return {file.name.partition(".")[0]: file for file in folder.glob("*.openapi.yaml")}
