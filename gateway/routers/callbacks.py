import logging
import time
from typing import Annotated

from fastapi import Body, Request

from gateway.bodies import new_router
from gateway.dependencies import App, Credentials, authenticate
from stockpot import api
from stockpot.engine.callbacks import check_callback, is_pending
from stockpot.engine.tokens import CallbackToken, forged
from stockpot.errors import Unauthorized
from stockpot.secrets.quoted import without_secrets
from stockpot.store import runs, waits
from stockpot.values import Json

log = logging.getLogger(__name__)
router = new_router("callbacks")


@router.post("/workflows/resume")
async def resume(
    request: Request, app: App, credentials: Credentials, body: Annotated[Json, Body()] = None, token: str | None = None
) -> api.Resumed:
    """The result of a pending task. Any 200 means that it is stored, and need not be sent again."""
    if token:
        claims = CallbackToken.claimed_by(token)
        run = await app.store.read(runs.find, claims.run_id)
        if run is None:
            raise forged()
        claims.verify(token, run.callback_secret, time.time())
        tenant, wait = run.tenant, {"run_id": claims.run_id, "key": claims.key}
    elif credentials:
        caller = await authenticate(request, app, credentials)
        caller.require("run", "A callback without a token")
        tenant, wait = caller.tenant, {}
    else:
        raise Unauthorized("Post to the `callback_url` with its token, or send an API key.")
    check_callback(body)
    if is_pending(body):
        offered = waits.Offered("noop")
    else:
        offered = await app.store.write(waits.offer, tenant, await without_secrets(app, tenant, body, **wait), **wait)
    if offered.status == "noop":
        log.info("The callback for task %r changed nothing: it is a repeat, late, or still pending", body["task_id"])
    await app.dispatcher.deliver(offered.woken)
    return api.Resumed(status=offered.status)
