import asyncio
import re
from typing import Annotated

from fastapi import Query, Request

from gateway.bodies import new_router, read_body
from gateway.dependencies import LARGEST_NUMBER, Admin, App, Reader
from stockpot import api
from stockpot.errors import Invalid, Problem
from stockpot.language.document import load
from stockpot.language.recipe import RECIPE_NAME, RECIPE_NAME_RULE
from stockpot.process.services import Services
from stockpot.store import recipes
from stockpot.values import preview

router = new_router("recipes")

RECIPE_BODY = {
    "requestBody": {
        "required": True,
        "content": {
            "application/yaml": {"schema": {"type": "string"}},
            "application/json": {"schema": {"type": "object"}},
        },
    }
}


@router.put("/recipes/{name}", openapi_extra=RECIPE_BODY)
async def put_recipe(name: str, request: Request, app: App, who: Admin) -> api.Stored:
    """Store a recipe. Unchanged content keeps its version."""
    return await store_recipe(app, who.tenant, name, await read_body(request))


async def store_recipe(app: Services, tenant: str, name: str, source: bytes) -> api.Stored:
    if not re.fullmatch(RECIPE_NAME, name):
        raise Invalid([Problem("name", f"{preview(name)} {RECIPE_NAME_RULE}")], code="invalid_recipe")
    version, warnings = await app.library.put(tenant, name, source)
    await app.dispatcher.sync_schedules()
    return api.Stored(name=name, version=version, warnings=warnings)


@router.post("/validate", openapi_extra=RECIPE_BODY)
async def validate_recipe(request: Request, app: App, who: Reader) -> api.Checked:
    """Check a recipe without storing it."""
    compiled = await app.library.check(who.tenant, await read_body(request))
    return api.Checked(name=compiled.program.name, warnings=compiled.warnings)


@router.get("/recipes")
async def list_recipes(app: App, who: Reader) -> api.Recipes:
    return api.Recipes.model_validate({"recipes": await app.store.read(recipes.list_latest, who.tenant)})


@router.get("/recipes/{name}")
async def get_recipe(
    name: str, app: App, who: Reader, version: Annotated[int | None, Query(ge=1, le=LARGEST_NUMBER)] = None
) -> api.Recipe:
    row = await app.store.read(recipes.get, who.tenant, name, version)
    return api.Recipe(**row._mapping, recipe=(await asyncio.to_thread(load, row.source)).value)


@router.get("/recipes/{name}/versions")
async def list_versions(name: str, app: App, who: Reader) -> api.Versions:
    return api.Versions.model_validate({"versions": await app.store.read(recipes.versions, who.tenant, name)})


@router.delete("/recipes/{name}", status_code=204)
async def delete_recipe(name: str, app: App, who: Admin) -> None:
    """Runs in flight carry their own plan, and go on."""
    await app.store.write(recipes.remove, who.tenant, name)
    await app.dispatcher.sync_schedules()
