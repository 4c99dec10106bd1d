"""Examples to compare: a case with a way of running it."""

from functools import cache
from random import Random

from hypothesis import strategies as st

from tests.reference.generator import Dice, draw_case
from tests.reference.ways import draw_way

_below = cache(lambda limit: st.sampled_from(range(limit)))


@st.composite
def examples(draw):
    return _example(Dice(lambda limit: draw(_below(limit))))


def seeded(seed, *, for_real=False):
    """Without Hypothesis, which begins with the smallest examples and repeats a failing one many times."""
    return _example(Dice(Random(seed).randrange), for_real)


def _example(dice, for_real=False):
    case = draw_case(dice, for_real=for_real)
    return case, draw_way(dice, case)
