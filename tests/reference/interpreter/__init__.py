"""What a recipe means, by the manual. It imports nothing of Stockpot's, and a node is a coroutine that runs to its end.

To add a control, write a function under `@control`. It gives the node's output, or raises `Failure`.
"""

from tests.reference.case import MAIN
from tests.reference.interpreter import activities, controls
from tests.reference.interpreter.graphs import BEHAVIOURS
from tests.reference.interpreter.runs import Run, listens
from tests.reference.interpreter.world import TooLarge, World

__all__ = ["BEHAVIOURS", "TooLarge", "activities", "controls", "interpret", "listens"]


def interpret(case, *, patiently=False):
    """`patiently`, a failure stops only what depends on it, which shows all that could happen at any timing."""
    world = World(case, patiently)
    run = Run(world, MAIN, MAIN, case.input)
    world.clock.spawn(run.obey(case.commands))
    world.clock.run()
    meaning = world.meaning
    meaning.ending, meaning.has_tie = run.ended.value, world.clock.has_tie
    meaning.errors = [failure.data for failure, _ in run.region.failures]
    meaning.certain = [fact for fact, mark, region in world.facts if region.fails_only_after(mark)]
    return meaning
