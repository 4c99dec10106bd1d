"""Starting a run of a recipe for the holder of a key, whether by the API or by MCP."""

import asyncio

from sqlalchemy import Connection

from gateway import inline
from stockpot.errors import Invalid, Problem
from stockpot.language.document import Document
from stockpot.language.inputs import accept_input
from stockpot.language.plan import Plan
from stockpot.process.services import Services
from stockpot.store import files, runs
from stockpot.store.keys import Caller
from stockpot.store.sql import AnyRow, Idempotency
from stockpot.values import Json


async def plan_for(app: Services, who: Caller, recipe: str | Document, version: int | None) -> Plan:
    """Of a stored recipe by its name, or of an inline one."""
    if isinstance(recipe, str):
        return await app.library.plan(who.tenant, recipe, version)
    if version is not None:
        raise Invalid([Problem("version", "`version` goes with a stored recipe's name, not with a whole recipe.")])
    compiled = await app.library.check(who.tenant, recipe)
    return await inline.link(app.library, who, compiled.program)


async def start(
    app: Services, tenant: str, plan: Plan, input: Json, once: Idempotency | None, final_callback_url: str | None
) -> AnyRow:
    if plan.program.inputs is not None:
        input = await asyncio.to_thread(accept_input, plan.program, input, bounded=False)

    def create(db: Connection) -> AnyRow:
        files.take_in(db, tenant, plan.program.inputs, input, ("input",))
        return runs.create(db, tenant, plan, input, once, final_callback_url=final_callback_url)

    run = await app.store.write(create)
    await app.dispatcher.start(run, input)
    return run
