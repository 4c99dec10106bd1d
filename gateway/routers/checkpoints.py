from pydantic import Field

from gateway import inline
from gateway.bodies import Body, new_router
from gateway.dependencies import Admin, App, IdempotencyKey, Operator, Reader, idempotency
from gateway.routers.runs import get_run
from stockpot import api
from stockpot.store import checkpoints, views

router = new_router("checkpoints")


class NewCheckpoint(Body):
    label: str | None = Field(None, max_length=200)


@router.post("/runs/{id}/checkpoints", status_code=201)
async def save_checkpoint(id: str, app: App, who: Operator, body: NewCheckpoint | None = None) -> api.Checkpoint:
    """Save the run and its descendants as they stand. No worker is needed."""
    row = await app.store.write(checkpoints.save, who.tenant, id, body.label if body else None)
    return (await app.store.read(views.checkpoint_list, [row]))[0]


@router.get("/runs/{id}/checkpoints")
async def list_checkpoints(id: str, app: App, who: Reader) -> api.Checkpoints:
    rows = await app.store.read(checkpoints.of_run, who.tenant, id)
    return api.Checkpoints(checkpoints=await app.store.read(views.checkpoint_list, rows))


@router.post("/checkpoints/{id}/restore", status_code=201)
async def restore_checkpoint(id: str, app: App, who: Operator, key: IdempotencyKey = None) -> api.Run:
    """Start a new run from the checkpoint. The original is untouched."""
    inline.require_trust(who, await app.store.read(checkpoints.plan_of, who.tenant, id), "Restoring a run of")
    run = await app.store.write(checkpoints.restore, who.tenant, id, idempotency(key, ["restore", id]))
    await app.dispatcher.start(run)
    return await get_run(run.id, app, who)


@router.delete("/checkpoints/{id}", status_code=204)
async def delete_checkpoint(id: str, app: App, who: Admin) -> None:
    """A checkpoint keeps its run from retention until it is deleted."""
    await app.store.write(checkpoints.remove, who.tenant, id)
