import asyncio
import logging
from collections.abc import Sequence
from urllib.parse import parse_qsl

from fastapi import Request

from gateway import signatures
from gateway.bodies import new_router, read_body
from gateway.dependencies import App, idempotency_of_hook
from stockpot import api
from stockpot.errors import Invalid, NotFound, Unauthorized
from stockpot.language.expressions import render
from stockpot.language.inputs import accept_input
from stockpot.language.plan import Plan
from stockpot.language.starts import Start
from stockpot.process.services import Services
from stockpot.store import runs
from stockpot.store.sql import new_id
from stockpot.values import Json, check_limits, loads
from stockpot.values.text import decode

log = logging.getLogger(__name__)
router = new_router("webhooks")


@router.post("/hooks/{tenant}/{recipe}", status_code=202)
async def receive(tenant: str, recipe: str, request: Request, app: App) -> api.Hooked:
    """Start a run from a webhook. It is checked by the recipe's secret, and needs no API key."""
    content = await read_body(request)
    plan = await _plan(app, tenant, recipe)
    genuine = await _genuine(app, tenant, plan, content, request)
    request.app.state.rates.admit(f"the webhook of {tenant}/{recipe}")
    names = {
        "body": _parsed(content, request.headers.get("content-type", "")),
        "headers": signatures.without_credentials(request.headers),
    }
    chosen = next(((kind, start) for kind, start in genuine if render(start.when, names)), None)
    if chosen is None:
        return api.Hooked(status="ignored", run_id=None)
    delivery = signatures.delivery_id(chosen[0], request.headers)
    once = idempotency_of_hook(recipe, delivery) if delivery else None
    input, id = await asyncio.to_thread(_input, plan, chosen[1], names), new_id()
    run = await app.store.write(runs.create, tenant, plan, input, once, id=id)
    await app.dispatcher.start(run)
    return api.Hooked(status="started" if run.id == id else "duplicate", run_id=run.id)


async def _plan(app: Services, tenant: str, recipe: str) -> Plan:
    """The caller has proved nothing yet, so it is not told what else is stored or what is wrong with it."""
    try:
        plan = await app.library.plan(tenant, recipe)
        if any(start.webhook for start in plan.program.starts):
            return plan
    except (NotFound, Invalid) as error:
        log.info("A webhook for %r of %r was turned away: %r", recipe, tenant, error.message)
    raise NotFound("No recipe that can run takes a webhook here.", code="hook_not_found")


async def _genuine(
    app: Services, tenant: str, plan: Plan, content: bytes, request: Request
) -> Sequence[tuple[str, Start]]:
    hooks = [(start.webhook, start) for start in plan.program.starts if start.webhook]
    secrets = await app.vault.reveal(tenant, [hook.secret for hook, _ in hooks])
    if genuine := [
        (hook.verify, start)
        for hook, start in hooks
        if hook.secret in secrets and signatures.is_genuine(hook.verify, secrets[hook.secret], content, request.headers)
    ]:
        return genuine
    raise Unauthorized(
        "The signature or token does not match the recipe's secret, or that is not set.", code="bad_signature"
    )


def _parsed(content: bytes, media_type: str) -> Json:
    text = decode(content)
    if not text.strip():
        return {}
    if media_type.startswith("application/x-www-form-urlencoded") and not text.lstrip().startswith(("{", "[")):
        form = dict(parse_qsl(text, keep_blank_values=True))
        return loads(form["payload"]) if form.keys() == {"payload"} else form  # as GitHub sends JSON in a form
    return text if media_type.startswith("text/") else loads(text)


def _input(plan: Plan, start: Start, names: dict[str, Json]) -> Json:
    body, declared = names["body"], plan.program.inputs
    if start.input is not None:
        body = render(start.input, names)
    elif declared is not None and isinstance(body, dict):
        body = {name: value for name, value in body.items() if name in declared}
    check_limits(body, "The input")
    return accept_input(plan.program, body, bounded=False)
