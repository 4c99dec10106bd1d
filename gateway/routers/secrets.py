import re
import time
from typing import Annotated

from fastapi import Body

from gateway.bodies import new_router
from gateway.dependencies import Admin, App
from stockpot import api
from stockpot.errors import Invalid, Problem
from stockpot.language.recipe import IDENTIFIER
from stockpot.store import secrets
from stockpot.values import Json, preview

router = new_router("secrets")

_LONGEST = 64 * 1024


@router.put("/secrets/{name}")
async def put_secret(
    name: str, body: Annotated[Json, Body(examples=[{"value": "…"}])], app: App, who: Admin
) -> api.Secret:
    """A secret can be replaced or deleted, and never read."""
    _check_name(name)
    # Checked by hand, since the usual message would repeat the value.
    value = body.get("value") if isinstance(body, dict) and len(body) == 1 else None
    if not isinstance(value, str) or not 0 < len(value) <= _LONGEST:
        raise Invalid([Problem("value", f'The body should be {{"value": "…"}}, with 1 to {_LONGEST:,} characters.')])
    await app.vault.put(who.tenant, name, value)
    return api.Secret.model_validate({"name": name, "updated_at": time.time()})


@router.get("/secrets")
async def list_secrets(app: App, who: Admin) -> api.Secrets:
    return api.Secrets.model_validate({"secrets": await app.store.read(secrets.list_all, who.tenant)})


@router.delete("/secrets/{name}", status_code=204)
async def delete_secret(name: str, app: App, who: Admin) -> None:
    _check_name(name)
    await app.store.write(secrets.remove, who.tenant, name)


def _check_name(name: str) -> None:
    if not re.fullmatch(IDENTIFIER, name):
        raise Invalid([Problem("name", f"{preview(name)} is not a secret's name. Use letters, digits and `_`.")])
