"""The ways of running a case on the engine: plainly, in batches, continued as new, recovered, retried, restored."""

from copy import deepcopy
from dataclasses import dataclass, field

from stockpot.engine import engine, state
from tests.reference.case import Effect, Event, Trace, walk

WHOLE = 1_000
"""A batch that has every item, and so keeps the timing of a run without batches."""
UNASKED = -1
"""Loops pick their own batches, from two items on."""
LEFT_OPEN = {"message", "at", "by", "headers", "body", "task_id"}
"""Wording, who decided when, and of an error's details all but the verdict."""


@dataclass(frozen=True)
class Way:
    batch: int | None = None
    local: bool = False
    continues: float = 0
    """The chance, after each step, that the run goes on from its state's JSON."""
    recovers: float = 0
    """The same for going on from the records, and for a batch losing its worker."""
    mishaps: tuple[tuple[str, float], ...] = ()
    """Each is `cancel` or `outage`, which a retry follows, or `restore`, with how far into the run it strikes."""
    slice: int = engine.WORK_OF_A_SLICE
    """With less work in a step, the above can strike between any two nodes."""
    lag: float = 0
    """The longest that a run takes to read its news, so that one step may have several."""
    calls_at_once: int = state.CALLS_IN_FLIGHT
    keeps_time: bool = False
    """Do not recover where the manual lets that change when things happen."""
    seed: int = 0


def draw_way(dice, case):
    keeps_time = not (case.is_steady or dice.one_in(5))
    sizes = [None, WHOLE, WHOLE] if keeps_time else [None, 1, 2, UNASKED, UNASKED, WHOLE]
    strikes = 0 if keeps_time else dice.pick(0, 1, 1, 2, 3)
    return Way(
        batch=dice.pick(*sizes),
        local=dice.one_in(4),
        continues=dice.pick(0, 0, 0.1, 0.5),
        recovers=dice.pick(0, 0.1, 0.4, 1),
        mishaps=tuple((dice.pick("cancel", "outage", "restore"), dice.below(32) / 32) for _ in range(strikes)),
        slice=dice.pick(Way.slice, 1, 250),
        lag=0 if keeps_time else dice.pick(0, 0, 2),
        # A poll that queues behind other calls might come after its timeout.
        calls_at_once=2 if not (keeps_time or case.has_tasks) and dice.one_in(4) else Way.calls_at_once,
        keeps_time=keeps_time,
        seed=dice.below(64),
    )


@dataclass
class Observed(Trace):
    diary: list[tuple[str, Event | Effect]] = field(default_factory=list)
    """All in order, each with the run that it is of. A restored copy counts as its original."""
    is_retimed: bool = False
    is_disturbed: bool = False
    left_over: list[str] = field(default_factory=list)
    steps: int = 0


def recipes_for(case, way):
    recipes = deepcopy(case.recipes) if way.batch or way.local else case.recipes
    for recipe in recipes.values():
        recipe |= {"local": True} if way.local else {}
        for _, node in walk(recipe) if way.batch not in (None, UNASKED) else ():
            node["with"] |= {"batch": way.batch} if node["use"] == "foreach" else {}
    return recipes


def comparable(value, names):
    """With the name of a run for its id, and without what is left open."""
    if isinstance(value, dict):
        return {key: comparable(each, names) for key, each in value.items() if key not in LEFT_OPEN}
    if isinstance(value, list):
        return [comparable(each, names) for each in value]
    return names.get(value, value) if isinstance(value, str) else value
