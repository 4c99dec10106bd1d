import time
from typing import Annotated

from fastapi import Depends, Query, Request

from gateway.bodies import new_router, read_body
from gateway.dependencies import Admin, App, Paging, Reader
from stockpot import api
from stockpot.errors import Invalid, Problem, suggest
from stockpot.memory.changes import Scope
from stockpot.store.memory import overview
from stockpot.store.sql import AnyRow

router = new_router("state")

_FILTERS = ("recipe", "scope", "key")
_Name = Annotated[str | None, Query(min_length=1)]


async def _selection(
    who: Reader, recipe: _Name = None, scope: Scope | None = None, key: _Name = None
) -> overview.Selection:
    if recipe and scope == "tenant":
        raise Invalid([Problem("scope", "The tenant's state belongs to no recipe. Leave out `recipe` or `scope`.")])
    return overview.Selection(who.tenant, recipe, scope, key)


Selected = Annotated[overview.Selection, Depends(_selection)]


@router.get("/state")
async def list_state(app: App, selection: Selected, paging: Paging) -> api.State:
    """The values of `state`, and how many items each `dedupe` remembers, by recipe and key."""
    page = await app.store.read(overview.search, selection, paging.cursor, paging.limit, time.time())
    return api.State(state=[_shown(row) for row in page.items], next_cursor=page.next_cursor)


@router.delete("/state", status_code=204)
async def clear_state(request: Request, app: App, _who: Admin, selection: Selected) -> None:
    """Clears what `GET` lists with the same filters. With none, that is all that the tenant's recipes remember."""
    # A filter that was ignored would clear more than was meant.
    for name in request.query_params.keys() - _FILTERS:
        raise Invalid([Problem(name, f"`{name}` is not a filter, so nothing was cleared.{suggest(name, _FILTERS)}")])
    if await read_body(request):
        raise Invalid([Problem("body", "Nothing was cleared. Put the filters in the URL, as in `?recipe=poll`.")])
    await app.store.write(overview.clear, selection)


def _shown(row: AnyRow) -> api.StateEntry:
    owner = {"recipe": row.recipe or None, "scope": "recipe" if row.recipe else "tenant"}
    return api.StateEntry.model_validate({**row._mapping, **owner, "count": row.items})
