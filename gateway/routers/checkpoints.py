from pydantic import Field

from gateway.bodies import Body, new_router
from gateway.dependencies import App, IdempotencyKey, Who, idempotency
from gateway.routers.runs import get_run
from stockpot import api
from stockpot.store import checkpoints, views

router = new_router("checkpoints")


class NewCheckpoint(Body):
    label: str | None = Field(None, max_length=200)


@router.post("/runs/{id}/checkpoints", status_code=201)
async def save_checkpoint(id: str, app: App, who: Who, body: NewCheckpoint | None = None) -> api.Checkpoint:
    """Save the run and its descendants as they stand. No worker is needed."""
    row = await app.store.write(checkpoints.save, who.tenant, id, body.label if body else None)
    return (await app.store.read(views.checkpoint_list, [row]))[0]


@router.get("/runs/{id}/checkpoints")
async def list_checkpoints(id: str, app: App, who: Who) -> api.Checkpoints:
    rows = await app.store.read(checkpoints.of_run, who.tenant, id)
    return api.Checkpoints(checkpoints=await app.store.read(views.checkpoint_list, rows))


@router.post("/checkpoints/{id}/restore", status_code=201)
async def restore_checkpoint(id: str, app: App, who: Who, key: IdempotencyKey = None) -> api.Run:
    """Start a new run from the checkpoint. The original is untouched."""
    run = await app.store.write(checkpoints.restore, who.tenant, id, idempotency(key, ["restore", id]))
    await app.courier.start(run)
    return await get_run(run.id, app, who)
