import logging
from functools import partial
from typing import get_args

from fastapi import Request, Response
from sqlalchemy import Connection

from gateway.bodies import new_router
from gateway.dependencies import App, Watch
from gateway.incoming import by_size
from gateway.replies import reply_of
from gateway.uploads import Uploads
from gateway.webhooks import Taken, proven
from stockpot import api
from stockpot.errors import BadValue, Invalid, NotFound
from stockpot.language.plan import Plan
from stockpot.language.webhooks import Method
from stockpot.process.services import Services
from stockpot.store import files, runs
from stockpot.store.sql import AnyRow, new_id

log = logging.getLogger(__name__)
router = new_router("webhooks")

_PATH = "/hooks/{tenant}/{recipe}"
_OTHER_ANSWERS = {"description": "A recipe's own reply, or the answer to a handshake or a sender that takes no 202"}


@router.api_route(_PATH, methods=[*get_args(Method)], include_in_schema=False)
@router.post(_PATH, status_code=202, response_model=api.Hooked, responses={200: _OTHER_ANSWERS})
async def receive(tenant: str, recipe: str, request: Request, app: App, watcher: Watch) -> Response:
    """Start a run from a webhook. It is checked by the recipe's secret, and needs no API key.

    A recipe's `methods` can allow others than POST.
    """
    plan, id = await _plan(app, tenant, recipe), new_id()
    delivery = await proven(app, tenant, plan.program, request)
    request.app.state.rates.admit(f"the webhook of {tenant}/{recipe}")
    async with Uploads(app, tenant) as uploads:
        taken = await delivery.take(uploads.save)
        if isinstance(taken, Response):
            return taken
        if taken.scheme.hook.verify == "none":
            await by_size(len(delivery.content), partial(uploads.refuse_others, taken.input))
        run = await app.store.write(_create, tenant, plan, taken, id, uploads)
    is_new = run.id == id
    await app.dispatcher.start(run, taken.input if is_new else None)
    if taken.scheme.hook.reply and (reply := await reply_of(app, watcher, run, taken.scheme.hook.reply_timeout)):
        return reply
    return taken.answer(api.Hooked(status="started" if is_new else "duplicate", run_id=run.id))


def _create(db: Connection, tenant: str, plan: Plan, taken: Taken, id: str, uploads: Uploads) -> AnyRow:
    run = runs.create(db, tenant, plan, taken.input, taken.once, id=id)
    if run.id == id:
        files.take_in(db, tenant, plan.program.inputs, taken.input, ("input",))
        uploads.keep(db, id)
    return run


async def _plan(app: Services, tenant: str, recipe: str) -> Plan:
    """The caller has proved nothing yet, so it is not told what else is stored or what is wrong with it."""
    try:
        plan = await app.library.plan(tenant, recipe)
        if any(start.webhook for start in plan.program.starts):
            return plan
    except (NotFound, Invalid, BadValue) as error:
        log.info("A webhook for %r of %r was turned away: %r", recipe, tenant, error.message)
    raise NotFound("No recipe that can run takes a webhook here.", code="hook_not_found")
