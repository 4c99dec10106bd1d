import pytest

from stockpot.language.compiler import compile_recipe
from stockpot.testing import simulate
from tests.support.recipes import CATALOGUE

SOURCES = """
nodes:
  a:    {use: set, with: {value: {id: 1, x: 1, same: "{{ input }}"}}}
  b:    {use: set, with: {value: {id: 2, y: 2, same: "{{ input }}"}}}
  ask:  {use: condition, after: a, with: {expr: input}}
  rest: {use: delay, after: a}
  copy: {use: set, after: a, with: {value: {id: "{{ data.id }}", x: "{{ nodes.a.x }}"}}}
  so:   {use: set, after: ask.true, with: {value: {id: 3}}}
  else: {use: set, after: ask.false, with: {value: {id: 4}}}
  big:  {use: set, if: input > 1, with: {value: {id: 5}}}
  tiny: {use: set, if: input <= 1, with: {value: {id: 6}}}
  odd:  {use: set, if: input is odd, with: {value: {id: 7}}}
"""
WHOLE = 'use: set, with: {value: "{{ data }}"}'
READS_ID = 'use: set, with: {value: "{{ data.id }}"}'


def collisions(*nodes):
    warnings = compile_recipe(SOURCES + "".join(f"  {each}\n" for each in nodes), CATALOGUE).warnings
    return [each for each in warnings if "collide" in each.message]


def test_it_names_the_key_the_sources_the_winner_and_the_fix():
    join = f"j: {{after: [b, a], {WHOLE}}}"

    (warning,) = collisions(join)

    assert (warning.path, warning.message) == (
        "nodes.j.after",
        "nodes.j merges the outputs of `b` and `a`, which collide on `id`: `a` wins, as it is later in `after`. "
        "Read `nodes.b.id` instead of `data`, or give each output keys of its own.",
    )
    assert simulate(f"{SOURCES}  {join}", input=1).nodes["j"].output["id"] == 1


@pytest.mark.parametrize(
    "nodes",
    [
        [f"j: {{after: [rest, b], {READS_ID}}}"],
        [f"j: {{after: [so, b], {READS_ID}}}"],
        [f"j: {{after: [big, odd], {READS_ID}}}"],
        ["j: {after: [a, b], use: delay}"],
        ["j: {after: [a, b], use: delay}", f"k: {{after: j, {READS_ID}}}"],
        ["j: {after: [a, b], use: delay}", 'k: {after: j, use: set, with: {value: "{{ nodes.j.id }}"}}'],
        ["k: {after: [so, else], use: delay}", f"j: {{after: [k, b], {READS_ID}}}"],
        ["j: {after: [a, b], use: call, with: {recipe: other}}"],
        [f"j: {{after: [a, b], use: group, nodes: {{k: {{{READS_ID}}}}}}}"],
    ],
)
def test_a_value_that_is_lost(nodes):
    assert [each.path for each in collisions(*nodes)] == ["nodes.j.after"]


@pytest.mark.parametrize(
    "nodes",
    [
        [f"j: {{after: [so, else], {WHOLE}}}"],
        [f"j: {{after: [big, tiny], {WHOLE}}}"],
        [f"j: {{after: [ask, rest, copy, a], {WHOLE}}}"],
        [f"j: {{after: [a, a.error], {WHOLE}}}"],
        [f"j: {{after: [a.error, b.error], {WHOLE}}}"],
        ['j: {after: [a, b], use: set, with: {value: "{{ [data.x, data.y, data.same, nodes.a.id] }}"}}'],
        ["j: {after: [a, b], use: condition, with: {field: x, operator: empty}}", "k: {after: j, use: fail}"],
    ],
)
def test_nothing_that_is_used_is_lost(nodes):
    assert collisions(*nodes) == []


def test_a_wide_join_in_a_body_has_one_short_warning():
    sources = [f"n{n}" for n in range(300)]
    body = ", ".join(f"{id}: {{use: set, with: {{value: {{id: {id}}}}}}}" for id in sources)

    (warning,) = collisions(f"g: {{use: group, nodes: {{{body}, j: {{after: {sources}, {READS_ID}}}}}}}")

    assert warning.path == "nodes.g.nodes.j.after"
    assert "`n4` and 295 more, which collide on `id`: `n299` wins" in warning.message
