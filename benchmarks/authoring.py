"""How validation grows with a recipe, and what `stockpot test` saves over a real run."""

from benchmarks.rig import compare, deployment, timed
from stockpot.language.compiler import compile_recipe
from stockpot.language.expressions import parse
from stockpot.loading.components import load_components
from stockpot.testing import simulate
from tests.support import components

CATALOGUE = {each.spec.name: each.spec for each in load_components()}


def recipe_of(size: int) -> str:
    """Diamonds in a row: a call, a condition, and two branches that the next call joins."""
    lines = ["inputs: {url: {type: string}}", "nodes:"]
    for n in range(size // 4):
        after = f"after: [yes{n - 1}, no{n - 1}], " if n else ""
        lines += [
            f'  get{n}: {{use: http, {after}with: {{url: "{{{{ input.url }}}}/{n}"}}}}',
            f'  check{n}: {{use: condition, after: get{n}, with: {{expr: "data.size > {n}"}}}}',
            f'  yes{n}: {{use: set, after: check{n}.true, with: {{value: "{{{{ nodes.get{n}.size }}}}"}}}}',
            f"  no{n}: {{use: set, after: check{n}.false, with: {{value: {n}}}}}",
        ]
    return "\n".join(lines)


def validate(size: int) -> float:
    parse.cache_clear()
    text = recipe_of(size)
    return timed(lambda: compile_recipe(text, CATALOGUE))


def main() -> None:
    compare("validating 2,000 nodes, against 200", lambda: validate(2_000), lambda: validate(200), rounds=5)
    nodes = {
        f"n{n}": {"use": "echo", "after": [f"n{n - 1}"] * (n > 0), "with": {"value": "{{ data }}"}} for n in range(10)
    }
    mocks = {id: {"output": 1} for id in nodes}
    with deployment() as stack:
        stack.api.push("ten", {"nodes": nodes})
        compare(
            "a ten-node run on Temporal, against its case, compiling included",
            lambda: timed(lambda: stack.api.post("/runs?wait=60", json={"recipe": "ten"})),
            lambda: timed(
                lambda: simulate({"nodes": nodes}, components=[components.echo], mocks=mocks, expect={"output": 1})
            ),
        )


if __name__ == "__main__":
    main()
