"""Stored recipes with `mcp: true`, as tools."""

import re
from contextlib import suppress
from functools import partial

from gateway.mcp import outcomes
from gateway.mcp.asker import Asker
from gateway.mcp.input_schema import schema_of
from gateway.mcp.running import start_with_files
from gateway.mcp.tool import Answer, Tool
from stockpot.errors import Invalid, NotFound
from stockpot.language.plan import Program
from stockpot.language.recipe import RECIPE_NAME
from stockpot.store import recipes, runs
from stockpot.values import Json

MOST_LISTED = 1_000


async def all_of(asker: Asker) -> list[Program]:
    """Without those that no longer compile, as when their connector has been deleted."""
    app, tenant, programs = asker.app, asker.who.tenant, []
    for name in await app.store.read(recipes.mentioning, tenant, "mcp", MOST_LISTED):
        with suppress(Invalid, NotFound):
            programs.append(await app.library.program(tenant, name))
    return [program for program in programs if program.mcp]


async def tool_named(asker: Asker, name: str) -> Tool | None:
    library, tenant = asker.app.library, asker.who.tenant
    if not (re.fullmatch(RECIPE_NAME, name) and await library.has(tenant, name)):
        return None
    program = await library.program(tenant, name)
    return as_tool(program) if program.mcp else None


def as_tool(program: Program) -> Tool:
    description = program.description or f"Runs the recipe `{program.name}`."
    return Tool(program.name, description, schema_of(program.inputs), "run", "any", partial(_run, program))


async def _run(program: Program, asker: Asker, input: dict[str, Json]) -> Answer:
    app, tenant, once = asker.app, asker.who.tenant, asker.once_for(program.name, input)
    run = await app.store.peek(runs.repeat_of, tenant, once) if once else None
    if run is None:
        run = await start_with_files(asker, await app.library.link(tenant, program), input, once)
    return outcomes.as_result(await outcomes.at_rest(asker, run.id, asker.wait))
