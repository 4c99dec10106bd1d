import asyncio
import logging
import time
from typing import Annotated

from fastapi import Query, Request
from sqlalchemy import Connection

from gateway import incoming
from gateway.bodies import new_router, read_body
from gateway.dependencies import App, Credentials, authenticate
from gateway.uploads import Uploads
from stockpot import api
from stockpot.engine.callbacks import check_callback, is_pending
from stockpot.engine.progress import News, as_callback, judge, news_of
from stockpot.engine.tokens import CallbackToken, forged
from stockpot.errors import Unauthorized
from stockpot.process.services import Services
from stockpot.secrets.quoted import without_secrets
from stockpot.store import runs, waits
from stockpot.store.sql import AnyRow
from stockpot.values import Json, check_limits, loads
from stockpot.values.text import decode

log = logging.getLogger(__name__)
router = new_router("callbacks")

_PATH = "/workflows/resume"
_ANY_BODY: Json = {"requestBody": {"content": {"application/json": {"schema": {}}}}}

Token = Annotated[str | None, Query(description="From the `callback_url`.")]


@router.get(_PATH)
@router.put(_PATH, openapi_extra=_ANY_BODY)
@router.patch(_PATH, include_in_schema=False)
@router.post(_PATH, openapi_extra=_ANY_BODY)
async def resume(request: Request, app: App, credentials: Credentials, token: Token = None) -> api.Resumed:
    """News of a pending task. Any 200 means that it is stored, and need not be sent again."""
    if token is not None and (token := _own_token(request)):
        claims = CallbackToken.claimed_by(token)
        run = await app.store.read(runs.find, claims.run_id)
        if run is None:
            raise forged()
        if claims.verify(token, run.callback_secret, time.time()).is_tested:
            offered = await _take_news(app, request, run, claims.key)
        else:
            offered = await _take_result(app, request, run.tenant, run_id=run.id, key=claims.key)
    elif credentials:
        caller = await authenticate(request, app, credentials)
        caller.require("run", "A callback without a token")
        offered = await _take_result(app, request, caller.tenant)
    else:
        raise Unauthorized("Post to the `callback_url` with its token, or send an API key.")
    await app.dispatcher.deliver(offered.woken)
    return api.Resumed(status=offered.status)


def _own_token(request: Request) -> str:
    """A service may add a `token` of its own after ours, or begin what it adds with a second `?`."""
    return request.query_params.getlist("token")[0].partition("?")[0]


def _added_query(request: Request) -> dict[str, Json]:
    query: bytes = request.scope["query_string"]
    before, _, rest = (b"&" + query).partition(b"&token=")
    ours = rest.partition(b"&")[0].partition(b"?")[0]
    return incoming.fields_of(before + b"&" + rest[len(ours) + 1 :])


async def _take_result(app: Services, request: Request, tenant: str, **wait: str) -> waits.Offered:
    """In our own form, which is JSON whatever its label."""
    content = await incoming.unpack(await read_body(request), request.headers.get("content-encoding", ""))
    body: Json = loads(decode(content)) if content else None
    check_callback(body)
    if is_pending(body):
        offered = waits.Offered("noop")
    else:
        offered = await app.store.write(waits.offer, tenant, await without_secrets(app, tenant, body, **wait), **wait)
    if offered.status == "noop":
        log.info("The callback for task %r changed nothing: it is a repeat, late, or still pending", body["task_id"])
    return offered


async def _take_news(app: Services, request: Request, run: AnyRow, key: str) -> waits.Offered:
    """In the service's form, for a node with `pending.done`."""
    async with Uploads(app, run.tenant) as uploads:
        body = await incoming.read_callback(request, uploads.save)
        news = news_of(_added_query(request) if body == {} else body, incoming.headers_of(request))
        await asyncio.to_thread(check_limits, news["body"], "The callback")
        sealed: News = (await without_secrets(app, run.tenant, as_callback(key, news), run_id=run.id, key=key))["news"]
        until = await app.store.read(waits.until_of, key)
        verdict = await asyncio.to_thread(judge, until, sealed, "A callback") if until else None

        def offer(db: Connection) -> waits.Offered:
            offered = waits.offer_news(db, run, key, sealed, verdict)
            if not verdict or verdict.is_done:
                uploads.keep(db, run.id)
            return offered

        return await app.store.write(offer)
