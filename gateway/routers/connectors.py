from typing import Annotated

from fastapi import Query, Request

from gateway.bodies import new_router
from gateway.dependencies import Admin, App, Reader
from gateway.routers.recipes import RECIPE_BODY
from gateway.uploads import stream_body
from stockpot import api
from stockpot.errors import Invalid, Problem
from stockpot.language.uses import check_connector_name
from stockpot.store import connectors
from stockpot.values import Json, limits

router = new_router("connectors")

Source = Annotated[
    str | None,
    Query(
        pattern=r"^(?i:https?)://[^\s/?#]\S*$",
        max_length=2_000,
        description="Where the document is from, for a `server` that is relative. It is not fetched.",
    ),
]


@router.put("/connectors/{name}", openapi_extra=RECIPE_BODY)
async def put_connector(name: str, request: Request, app: App, who: Admin, url: Source = None) -> api.Imported:
    """Make a component of each operation in an OpenAPI document. A connector of this name is replaced."""
    check_connector_name(name)
    chunks = [chunk async for chunk in stream_body(request, limits.CONNECTOR_BYTES, "an OpenAPI document")]
    if url and not any(chunks):
        problem = Problem("", "The gateway does not fetch `url`. Send the document as the request's body.")
        raise Invalid([problem], code="invalid_connector")
    reading = await app.connectors.put(who.tenant, name, b"".join(chunks), url)
    return api.Imported(name=name, warnings=reading.warnings, **_counted(reading.about))


@router.get("/connectors")
async def list_connectors(app: App, who: Reader) -> api.Connectors:
    rows = await app.store.read(connectors.list_all, who.tenant)
    listed = [api.ConnectorSummary(name=row.name, updated_at=row.updated_at, **_counted(row.about)) for row in rows]
    return api.Connectors(connectors=listed)


@router.get("/connectors/{name}")
async def get_connector(name: str, app: App, who: Reader) -> api.Connector:
    row = await app.store.read(connectors.get, who.tenant, name)
    return api.Connector(name=row.name, updated_at=row.updated_at, **row.about)


@router.delete("/connectors/{name}", status_code=204)
async def delete_connector(name: str, app: App, who: Admin) -> None:
    """Runs in flight carry their own operations, and go on. Recipes that use it no longer start."""
    await app.connectors.remove(who.tenant, name)


def _counted(about: Json) -> dict[str, Json]:
    return {**about, "operations": len(about["operations"])}
