import asyncio
from typing import Annotated

from fastapi import Body

from gateway.bodies import new_router
from gateway.dependencies import Admin, App
from stockpot.connections.checking import check_name, read_definition
from stockpot.connections.records import summary
from stockpot.connections.shapes import Connections, ConnectionSummary, ConsentPage
from stockpot.store import connections
from stockpot.values import Json

router = new_router("connections")

_EXAMPLE = {"type": "bearer", "baseUrl": "https://api.example.com/v1", "token": "…"}


@router.put("/connections/{name}")
async def put_connection(
    name: str, body: Annotated[Json, Body(examples=[_EXAMPLE])], app: App, who: Admin
) -> ConnectionSummary:
    """A connection's credential can be replaced or deleted, and never read."""
    check_name(name)
    # Checked by hand, since the usual messages would repeat values. On a thread, since checking a key is slow.
    return await app.connections.put(who.tenant, name, await asyncio.to_thread(read_definition, body))


@router.get("/connections")
async def list_connections(app: App, who: Admin) -> Connections:
    return Connections(connections=[summary(row) for row in await app.store.read(connections.list_all, who.tenant)])


@router.get("/connections/{name}")
async def get_connection(name: str, app: App, who: Admin) -> ConnectionSummary:
    check_name(name)
    return summary(await app.store.read(connections.require, who.tenant, name))


@router.delete("/connections/{name}", status_code=204)
async def delete_connection(name: str, app: App, who: Admin) -> None:
    """Its tokens are forgotten, and not revoked at the provider."""
    check_name(name)
    await app.store.write(connections.remove, who.tenant, name)


@router.post("/connections/{name}/authorize")
async def authorize_connection(name: str, app: App, who: Admin) -> ConsentPage:
    """The address of the provider's consent page. Whoever opens it decides whose account is connected."""
    check_name(name)
    return await app.connections.consents.begin(who.tenant, name, app.settings.public_url)
