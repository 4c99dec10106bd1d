"""The tools that read, check and store recipes."""

import asyncio
from typing import Annotated

from pydantic import AliasChoices, BeforeValidator, Field

from gateway.bodies import Body
from gateway.dependencies import LARGEST_NUMBER
from gateway.mcp.asker import Asker
from gateway.mcp.tool import Answer, tool
from gateway.routers import recipes
from stockpot import api
from stockpot.errors import Invalid, Problem
from stockpot.language.compiler import read_recipe
from stockpot.values import dumps

Source = Annotated[str, BeforeValidator(lambda value: dumps(value) if isinstance(value, dict) else value)]
"""Text is asked for, as its problems have lines. An object is taken too."""


@tool("read")
async def list_recipes(asker: Asker, given: Body) -> Answer:
    """Lists the stored recipes, each with its `name`, latest `version` and `description`."""
    return Answer((await recipes.list_recipes(asker.app, asker.who)).model_dump(mode="json"))


class _WhichRecipe(Body):
    name: str = Field(max_length=200, validation_alias=AliasChoices("name", "recipe"))
    version: int | None = Field(None, ge=1, le=LARGEST_NUMBER, description="By default the latest.")


@tool("read")
async def get_recipe(asker: Asker, given: _WhichRecipe) -> Answer:
    """Gives a stored recipe's `source`, as it was written."""
    recipe = await recipes.get_recipe(given.name, asker.app, asker.who, given.version)
    return Answer(recipe.model_dump(mode="json", exclude={"recipe"}))


class _Written(Body):
    source: Source = Field(
        validation_alias=AliasChoices("source", "recipe"), description="The recipe, as YAML or JSON."
    )
    name: str | None = Field(None, max_length=200, description="Needed only if the recipe has no `name`.")


@tool("read")
async def validate_recipe(asker: Asker, given: _Written) -> Answer:
    """Checks a recipe, and stores and runs nothing. Each error and warning has its line, column and likely fix."""
    compiled = await asker.app.library.check(asker.who.tenant, given.source.encode(), given.name)
    return Answer(api.Checked(name=compiled.program.name, warnings=compiled.warnings).model_dump(mode="json"))


@tool("admin", "stores")
async def push_recipe(asker: Asker, given: _Written) -> Answer:
    """Checks a recipe and stores it as the latest version of its name. Any schedule or webhook in it is then live."""
    name = given.name or await asyncio.to_thread(_name_in, given.source)
    stored = await recipes.store_recipe(asker.app, asker.who.tenant, name, given.source.encode())
    return Answer(stored.model_dump(mode="json"))


def _name_in(source: str) -> str:
    value = read_recipe(source).value
    if isinstance(value, dict) and value.get("name"):
        return str(value["name"])
    raise Invalid([Problem("name", "The recipe has no `name`. Add one, or pass `name`.")], code="invalid_recipe")
