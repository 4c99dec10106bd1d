"""Asks a slow service whether its task is done."""

from functools import partial

import httpx
from temporalio import activity

from activities.attempt import Work, attempt
from activities.context import CallContext
from stockpot.egress import web
from stockpot.egress.targets import Target, parse_url, same_origin
from stockpot.engine.callbacks import is_pending
from stockpot.engine.messages import Outcome
from stockpot.engine.step import Call
from stockpot.errors import BadValue, StockpotError
from stockpot.process.services import Services
from stockpot.secrets.custody import Opening
from stockpot.store import waits
from stockpot.values import Json, loads, preview
from stockpot.wire import protocol


class Polling:
    def __init__(self, services: Services) -> None:
        self._services = services

    @activity.defn(name=protocol.POLL)
    async def poll(self, call: Call) -> Outcome:
        opening = Opening(sent_to=lambda settings: [settings.get("url")] if call.component == "http" else [])
        return await attempt(call, self._services, Work(self._ask, opening))

    async def _ask(self, settings: dict[str, Json], context: CallContext) -> None:
        call = context.call
        if call.poll is None:
            return
        try:
            reply = await _fetch(call.poll.url, settings if call.component == "http" else {}, context)
        except StockpotError as error:
            context.log(f"The poll failed, and the wait goes on. {error.message}", "warning")
            return
        if reply is None:
            return
        # The result is offered like any callback, so that of the two only one can win.
        body = {**context.custody.seal(reply), "task_id": call.poll.task_id}
        offered = await self._services.store.write(waits.offer, call.tenant, body, run_id=call.run_id, key=call.key)
        await self._services.dispatcher.deliver(offered.woken)


async def _fetch(poll_url: str, asked_with: dict[str, Json], context: CallContext) -> dict[str, Json] | None:
    """The reply, unless it is still pending."""
    origin = parse_url(asked_with["url"]) if asked_with else None
    url = parse_url(context.custody.opened(poll_url, partial(_leads_to, origin)), origin)
    headers = (asked_with.get("headers") or {}) if origin and same_origin(origin, url) else {}
    request = web.request("GET", Target.of(url), web.header_values(headers))
    async with web.exchange(context._sender, request) as response:
        if not response.is_success:
            raise await web.status_error(response)
        text = await web.read_text(response)
    reply = loads(text) if text or response.status not in (202, 204) else {"pending": True}
    if not isinstance(reply, dict):
        raise BadValue(f"The reply is {preview(reply)}, but should be an object.")
    return None if is_pending(reply) or response.status == 202 else reply


def _leads_to(origin: httpx.URL | None, poll_url: str) -> list[Json]:
    try:
        return [parse_url(poll_url, origin)]
    except BadValue:  # its message would quote a secret that is not masked yet
        return [poll_url]
