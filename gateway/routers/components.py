import asyncio
from typing import Annotated

from fastapi import Query, Response

from gateway.bodies import new_router
from gateway.dependencies import App, Reader
from stockpot import api
from stockpot.language.catalogue import ComponentSpec
from stockpot.language.controls import control_specs
from stockpot.store import connectors

router = new_router("components")


@router.get("/components", response_model=api.Components)
async def list_components(
    app: App,
    who: Reader,
    connector: Annotated[str | None, Query(description="Only the operations of this connector.")] = None,
    operations: Annotated[bool, Query(description="With false, no operation of any connector.")] = True,
) -> Response:
    catalogue = await app.library.catalogue()
    stored = await app.store.read(connectors.all_specs, who.tenant, connector) if operations else []
    own = [*control_specs(), *catalogue.values()]
    return Response(await asyncio.to_thread(_listed, own, stored, connector is None), media_type="application/json")


def _listed(own: list[ComponentSpec], stored: list[str], with_own: bool) -> bytes:
    """One at a time: pydantic would keep Python's lock through the whole list, and its objects take much memory."""
    taken = {spec.name for spec in own}
    found = [(spec.name, api.Component.model_validate(spec).model_dump_json()) for spec in own if with_own]
    parsed = map(api.Component.model_validate_json, stored)
    found += [(each.name, each.model_dump_json()) for each in parsed if each.name not in taken]
    found.sort(key=lambda each: each[0])
    return b'{"components":[%b]}' % b",".join(text.encode() for _, text in found)
