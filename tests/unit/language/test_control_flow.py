import pytest

from stockpot import component
from stockpot.components import component_of
from stockpot.language.compiler import compile_recipe
from stockpot.testing import simulate
from stockpot.values import dumps
from tests.support.recipes import CATALOGUE, problems_of

ONE = "nodes: {a: {use: work}}"
RACE = "use: race, nodes: {a: {use: work}, b: {use: work, after: a}}"


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("it: {use: work, catch: {gone: true}}, b: {use: work, after: it.gon}", "Did you mean `gone`?"),
        ("it: {use: work, catch: {error: true}}", "the slot for the failures that no case takes"),
        ("it: {use: work, catch: {404: true}}", "cannot name a case `404`"),
        ("it: {use: approval, catch: {rejected: true}}", "has that slot already"),
        ("it: {use: work, catch: {gone: 404}}", "catch.gone is 404, but should be one expression"),
        ("it: {use: work, retry: {if: eror.code}}", "Did you mean `error`?"),
        ("it: {use: work, retry: {jiter: 1}}", "Did you mean `jitter`?"),
        ("it: {use: work, retry: {jitter: 20}}", "less than or equal to 1"),
        ("it: {use: work, with: {value: '{{ error.code }}'}}", "only in `catch` and `retry.if`"),
        ("it: {use: work, with: {value: '{{ run.status }}'}}", "only in a `finally`"),
        ("it: {use: group}", "is missing or empty"),
        (f"it: {{{RACE}}}, b: {{use: work, after: it.a}}", "Only a node that no other comes after can win"),
        (f"it: {{{RACE}, output: 1}}", "the output of its winner"),
        ("it: {use: race, nodes: {error: {use: work}}}", "`error` cannot be a node's id"),
        ("it: {use: work, undo: {use: wrok}}", "nodes.it.undo uses `wrok`"),
        ("it: {use: work, undo: {use: work, after: it}}", "unknown key `after`"),
        ("it: {use: work, undo: {use: group}}", "an undo has no body"),
        ("it: {use: work, undo: {use: set, with: {value: '{{ nodes.b }}'}}}, b: {use: work}", "not an ancestor"),
        ("it: {use: group, undo: {use: work}, nodes: {undo: {use: work}}}", "`undo` cannot be a node's id"),
        ("it: {use: work, finally: {a: {use: work}}}", "only a `group` or the recipe can"),
        (f"it: {{use: group, {ONE}, finally: {{b: {{use: work, after: a}}}}}}", "no such node beside it"),
        (
            f"it: {{use: group, {ONE}, finally: {{b: {{use: work, undo: {{use: work}}}}}}}}",
            "have run by then",
        ),
        ("it: {use: group, nodes: {finally: {use: work}}, finally: {a: {use: work}}}", "`finally` cannot be"),
        ("it: {use: set, with: {value: 1}, throttle: {limit: 1}}", "cannot have `throttle`"),
        ("it: {use: work, throttle: {per: 1s}}", "needs the key `limit`"),
        ("it: {use: work, throttle: {limit: 1, key: '{{ secrets.A }}'}}", "`secrets` exists only"),
        ("it: {use: wait, with: {event: a, key: null}}", "`key` is null"),
    ],
)
def test_a_mistake_is_refused_with_its_fix(nodes, message):
    (problem,) = problems_of(f"nodes: {{{nodes}}}")

    assert message in problem.message


def racing(settings):
    wait = f"{{use: wait, with: {{event: a{settings}}}}}"
    return f"nodes: {{it: {{use: race, nodes: {{a: {wait}, b: {{use: delay, with: {{for: 3d}}}}}}}}}}"


@pytest.mark.parametrize(
    ("recipe", "warnings"),
    [
        (racing(""), ["times out after 1d, which fails the race before `b` can win it at 3d"]),
        (racing(", timeout: 4d"), []),
        (racing(", timeout: '{{ input }}'"), []),
        (ONE + "\nfinally: {b: {use: work, with: {value: '{{ nodes.a }}'}}}", ["may be skipped or have failed"]),
        (ONE + "\nfinally: {nodes: {b: {use: work, if: run.error}}}", []),
        ("nodes: {a: {use: work, undo: {use: work, with: {value: '{{ nodes.a }}'}}}}", []),
        ("nodes: {a: {use: work, catch: {x: true}}}\noutput: '{{ nodes.a }}'", ["may be skipped or have failed"]),
        (
            "nodes: {it: {use: foreach, with: {items: [], batch: 5}, nodes: {a: {use: work, undo: {use: work}}}}}",
            ["is not batched"],
        ),
    ],
)
def test_warnings(recipe, warnings):
    found = [each.message for each in compile_recipe(recipe, CATALOGUE).warnings]

    assert len(found) == len(warnings)
    assert all(wanted in message for wanted, message in zip(warnings, found, strict=True))


def test_names_that_recipes_had_before_the_controls_stay_theirs():
    @component(pure=True)
    def group(by: str):
        return by

    recipe = """
    nodes:
      finally: {use: group, with: {by: a}}
      undo: {use: foreach, with: {items: [b], as: uuid}, nodes: {undo: {use: set, with: {value: "{{ uuid }}"}}}}
      both: {use: group, nodes: {it: {use: group, with: {by: c}}}}
    """

    assert component_of(group).spec.name == "group"
    assert simulate(recipe, components=[group]).output == {"finally": "a", "undo": ["b"], "both": "c"}


def test_a_plan_that_uses_no_new_key_of_retry_has_none():
    """The release before refuses them."""
    plan = dumps(compile_recipe("nodes: {a: {use: work, retry: 1}}", CATALOGUE).program)

    assert '"retry":{"max":1,"delay":1,"backoff":2,"max_delay":60}' in plan.replace(".0", "")
