"""A few generated recipes on Temporal and a store, since some ways of running have code outside the engine."""

from itertools import count, islice

import pytest

from tests.reference.comparison import compare_for_real
from tests.reference.examples import seeded
from tests.reference.interpreter import interpret
from tests.reference.ways import Way


def short_cases_with_items():
    for seed in count():
        case, _ = seeded(seed, for_real=True)
        meaning = interpret(case)
        batched = [id for id, node in case.nodes.items() if node["use"] == "foreach"]
        has_items = any(f"{id}[1]" in effect.path for id in batched for effect in meaning.effects)
        if has_items and meaning.ending.status == "completed" and 30 < len(meaning.events) < 60:
            yield case


@pytest.mark.parametrize(
    ("number", "deployment", "way"),
    [
        (0, "stack", Way(batch=2, mishaps=(("restore", 0.2),))),
        (1, "stack", Way(local=True, mishaps=(("cancel", 0.2),))),
        (2, "stack", Way(recovers=1)),
        (3, "restless_stack", Way(batch=2, local=True, mishaps=(("outage", 0.1),))),
    ],
    ids=["restored", "retried", "recovered", "continued"],
)
def test_a_deployment_agrees_with_the_reference(request, service, number, deployment, way):
    case = next(islice(short_cases_with_items(), number, None))

    compare_for_real(case, way, request.getfixturevalue(deployment), service)
