import asyncio

from gateway.bodies import new_router
from gateway.dependencies import App
from stockpot.errors import Unavailable

router = new_router("health")


@router.get("/healthz")
async def alive() -> dict[str, str]:
    return {"status": "ok"}


@router.get("/readyz")
async def ready(app: App) -> dict[str, str]:
    """Whether the database and the blob store can be written to, and Temporal answers."""
    await asyncio.gather(app.store.probe(), app.blobs.probe())
    try:
        is_serving = await asyncio.wait_for(app.temporal.service_client.check_health(), 2)
    except Exception:
        is_serving = False
    if not is_serving:
        raise Unavailable("Temporal does not answer.", code="temporal_unavailable")
    return {"status": "ok"}
