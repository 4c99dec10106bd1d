from typing import Annotated

from fastapi import Query

from gateway import redaction
from gateway.bodies import new_router
from gateway.dependencies import Admin, App, Operator, Paging, Reader
from stockpot import api
from stockpot.store import deliveries

router = new_router("deliveries")


@router.get("/deliveries")
async def list_deliveries(
    app: App,
    who: Reader,
    paging: Paging,
    state: api.DeliveryState | None = None,
    run_id: Annotated[str | None, Query(alias="runId")] = None,
) -> api.Deliveries:
    page = await app.store.read(deliveries.search, who.tenant, paging.cursor, paging.limit, state=state, run_id=run_id)
    shown = [redaction.delivery_for(who, api.Delivery.model_validate(row)) for row in page.items]
    return api.Deliveries(deliveries=shown, next_cursor=page.next_cursor)


@router.get("/deliveries/signing-secret")
async def get_signing_secret(app: App, who: Admin) -> api.SigningSecret:
    """The Standard Webhooks secret with which a receiver verifies this tenant's deliveries."""
    return api.SigningSecret(secret=await app.vault.signing_secret(who.tenant))


@router.get("/deliveries/{id}")
async def get_delivery(id: str, app: App, who: Reader) -> api.Delivery:
    return redaction.delivery_for(
        who, api.Delivery.model_validate(await app.store.read(deliveries.get, who.tenant, id))
    )


@router.post("/deliveries/{id}/redeliver", status_code=202)
async def redeliver(id: str, app: App, who: Operator) -> api.Delivery:
    delivery = await app.store.write(deliveries.send_again, who.tenant, id)
    await app.dispatcher.start_deliveries()
    return api.Delivery.model_validate(delivery)
