import asyncio
from typing import Annotated

from fastapi import Query, Request

from gateway.bodies import new_router, read_body
from gateway.dependencies import App, Reader
from gateway.routers.recipes import RECIPE_BODY
from stockpot import api
from stockpot.drawing.layout import lay_out
from stockpot.store import rounds, scopes
from stockpot.values import limits

router = new_router("graphs")

Scope = Annotated[str, Query(description="Empty for the recipe itself; `each[2].` for an item, `book.` for a group.")]


@router.post("/graph", openapi_extra=RECIPE_BODY)
async def draw_recipe(request: Request, app: App, who: Reader) -> api.Preview:
    """Check a recipe, and lay it out."""
    compiled = await app.library.check(who.tenant, await read_body(request))
    drawing = await asyncio.to_thread(lay_out, compiled.program.graph)
    return api.Preview(name=compiled.program.name, warnings=compiled.warnings, drawing=drawing)


@router.get("/runs/{id}/graph")
async def draw_run(id: str, app: App, who: Reader, scope: Scope = "") -> api.Drawing:
    return await asyncio.to_thread(lay_out, await app.store.read(scopes.graph, who.tenant, id, scope))


@router.get("/runs/{id}/nodes")
async def list_nodes(id: str, app: App, who: Reader, scope: Scope = "") -> api.Glances:
    """The nodes of one scope and its `finally` that have been reached, and their undos, without their values."""
    return await app.store.read(scopes.glances, who.tenant, id, scope)


@router.get("/runs/{id}/nodes/{path}/items")
async def list_items(
    id: str,
    path: str,
    app: App,
    who: Reader,
    first: Annotated[int, Query(ge=0, le=limits.FOREACH_ITEMS)] = 0,
    limit: Annotated[int, Query(ge=1, le=500)] = 100,
) -> api.Items:
    """The status of a loop's items from `first` on, and the first few that have failed or are paused."""
    return await app.store.read(scopes.items, who.tenant, id, path, first, limit)


@router.get("/runs/{id}/nodes/{path}/rounds")
async def list_rounds(
    id: str,
    path: str,
    app: App,
    who: Reader,
    last: Annotated[int | None, Query(ge=1, le=limits.FOREACH_ITEMS)] = None,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
) -> api.Rounds:
    """The rounds of an `llm` node with tools, up to the one numbered `last`. Long values are cut."""
    return await app.store.read(rounds.page, who.tenant, id, path, last, limit)
