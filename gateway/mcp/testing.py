"""The tool that runs a recipe's cases, which it leaves to a process with limits."""

import asyncio
from typing import Annotated, Self

from pydantic import AliasChoices, BeforeValidator, Field, model_validator

from gateway.bodies import Body
from gateway.mcp.asker import Asker
from gateway.mcp.authoring import Source
from gateway.mcp.tool import Answer, tool
from stockpot.apart.pool import Job, Pool
from stockpot.errors import Invalid, LimitExceeded, Problem
from stockpot.values import Json, limits, loads, preview

SECONDS = 50
"""With the wait for a process, so that the answer comes before a client gives up."""
MEMORY = 1024 * limits.MIB
POOL = Pool("cases", 2)


class _Trial(Body):
    source: Source | None = Field(
        None, validation_alias=AliasChoices("source", "recipe"), description="The recipe, as YAML or JSON."
    )
    name: str | None = Field(None, max_length=200, description="Without `source`: the stored recipe to test.")
    cases: Annotated[Source, BeforeValidator(lambda value: {"cases": value} if isinstance(value, list) else value)] = (
        Field(description="YAML, such as `cases: [{name: a, input: {…}, mocks: {NODE: {output: …}}, expect: {…}}]`.")
    )

    @model_validator(mode="after")
    def _has_a_recipe(self) -> Self:
        if self.source is None and self.name is None:
            raise ValueError("Give `source`, a recipe's text, or `name`, that of a stored one.")
        return self


@tool("run")
async def test_recipe(asker: Asker, given: _Trial) -> Answer:
    """Runs cases against a recipe on a virtual clock, with no effects, and stores nothing.

    A node that would reach outside needs a mock. Gives each case's `problems`, and the nodes that none reached.
    """
    library, tenant = asker.app.library, asker.who.tenant
    if given.source is None:
        program = await library.program(tenant, given.name or "")
    else:
        program = (await library.check(tenant, given.source.encode(), given.name)).program
    plan, catalogue = await library.link(tenant, program), await library.catalogue()
    used = {node.component for each in plan.programs.values() for node in each.graph.walk() if node.activity}
    specs = [catalogue[name].model_dump_json() for name in used & catalogue.keys()]
    arguments = {"plan": await asyncio.to_thread(plan.model_dump_json), "specs": specs, "cases": given.cases}
    job, told = Job("gateway.mcp.trial:run_cases", arguments, 2 * SECONDS, MEMORY), list[str]()
    try:
        async with asyncio.timeout(SECONDS):
            verdict = await POOL.run(job, lambda line, _level: told.append(line))
    except TimeoutError:
        return _cut_short([loads(line) for line in told])
    if "errors" in verdict:
        raise Invalid([Problem(**each) for each in verdict["errors"]], code="invalid_cases")
    return Answer(verdict, is_error=verdict["failed"] > 0)


def _cut_short(told: list[dict[str, Json]]) -> Answer:
    """Each case has told its name at its start, and its verdict at its end."""
    where = f", and {preview(told[-1]['name'])} was running" if told and "passed" not in told[-1] else ""
    message = (
        f"The cases had not ended after {SECONDS} s{where}. Send fewer, mock the slow nodes, or use `stockpot test`."
    )
    finished = [each for each in told if "passed" in each]
    return Answer({"code": LimitExceeded.code, "message": message, "cases": finished}, is_error=True)
