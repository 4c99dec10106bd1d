"""Asks a slow service whether its task is done."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial

import httpx
from temporalio import activity

from activities.attempt import Work, attempt
from activities.context import CallContext
from activities.news import retry_after_of, with_body_read
from stockpot.connections.origins import appended
from stockpot.egress import web
from stockpot.egress.file_names import file_name
from stockpot.egress.targets import Target, parse_url, same_origin
from stockpot.engine.callbacks import is_pending
from stockpot.engine.messages import Outcome
from stockpot.engine.progress import News, Verdict, as_callback, judge, news_of
from stockpot.engine.state import Until
from stockpot.engine.step import POLL_URL, Call, Poll
from stockpot.errors import BadValue, ComponentError, StockpotError
from stockpot.openapi.requests import http_settings
from stockpot.process.services import Services
from stockpot.secrets.custody import Opening
from stockpot.store import waits
from stockpot.values import Json, as_text, loads, preview
from stockpot.wire import protocol

_READABLE = re.compile(r"$|text/|[^;]*(json|xml)\s*(;|$)")

_Found = tuple[dict[str, Json] | None, float | None]
"""The result, in the form of a callback, or else the seconds of any `Retry-After`."""


class Polling:
    def __init__(self, services: Services) -> None:
        self._services = services

    @activity.defn(name=protocol.POLL)
    async def poll(self, call: Call) -> Outcome:
        outcome = await attempt(call, self._services, Work(self._ask, Opening(sent_to=partial(_asked, call))))
        return replace(outcome, output=None, retry_after=outcome.output)

    async def _ask(self, settings: dict[str, Json], context: CallContext) -> float | None:
        call = context.call
        if call.poll is None:
            return None
        try:
            async with _exchange(call.poll, settings, context) as reply:
                result, retry_after = await (_tested if call.is_tested else _in_our_form)(reply, call.poll, context)
        except StockpotError as error:
            context.log(f"The poll failed, and the wait goes on. {error.message}", "warning")
            return error.retry_after if isinstance(error, ComponentError) else None
        if result:  # it is offered like any callback, so that of the two only one can win
            store = self._services.store
            offered = await store.write(waits.offer, call.tenant, result, run_id=call.run_id, key=call.key)
            await self._services.dispatcher.deliver(offered.woken)
        return retry_after


@asynccontextmanager
async def _exchange(poll: Poll, settings: dict[str, Json], context: CallContext) -> AsyncIterator[web.Reply]:
    """The credentials of an `http` node go along to its own origin, and a connection's wherever that may go."""
    call, name = context.call, settings.get(poll.connection or "")
    connected = None if name is None else await context._connected(as_text(name))
    written = settings.pop(POLL_URL, ...)
    if call.component != "http":
        settings, origin = {}, parse_url(connected.base_url) if connected else None
    else:
        settings = http_settings(call.operation, settings) if call.operation else settings
        origin = parse_url(appended(connected.base_url, settings["url"]) if connected else settings["url"])
    text = context.custody.opened(poll.url, partial(_leads_to, origin)) if written is ... else as_text(written)
    url = parse_url(appended(connected.base_url, text) if connected and poll.is_written else text, origin)
    target, headers = Target.of(url), {}
    if origin and same_origin(origin, url):
        target = target._replace(authorization=target.authorization or Target.of(origin).authorization)
        headers = web.header_values(settings.get("headers") or {})
    async with web.exchange(connected or context._sender, web.request("GET", target, headers)) as reply:
        yield reply


async def _tested(reply: web.Reply, poll: Poll, context: CallContext) -> _Found:
    if (until := await context.services.store.read(waits.until_of, context.call.key)) is None:
        return None, None
    news = context.custody.seal(news_of(None, reply.headers, reply.status))
    verdict = None if _READABLE.match(reply.label("content-type")) else await _judged(until, news)
    if verdict and verdict.is_done:
        news["body"] = await context.files.save(file_name(reply), web.chunks(reply), reply.headers["content-type"])
    else:
        read = await with_body_read(news | {"body": await web.read_text(reply) or None})
        news["body"] = context.custody.seal(read["body"])
        verdict = await _judged(until, news)
    if verdict.is_done:
        return as_callback(poll.task_id, news), None
    context.log(verdict.message, verdict.level)
    return None, retry_after_of(news)


async def _judged(until: Until, news: News) -> Verdict:
    return await asyncio.to_thread(judge, until, news, "A poll")


async def _in_our_form(reply: web.Reply, poll: Poll, context: CallContext) -> _Found:
    if not reply.is_success:
        raise await web.status_error(reply)
    text = await web.read_text(reply)
    body = loads(text) if text or reply.status not in (202, 204) else {"pending": True}
    if not isinstance(body, dict):
        raise BadValue(f"The reply is {preview(body)}, but should be an object.")
    if is_pending(body) or reply.status == 202:
        return None, retry_after_of(news_of(body, reply.headers))
    return {**context.custody.seal(body), "task_id": poll.task_id}, None


def _origin(call: Call, settings: dict[str, Json]) -> httpx.URL | None:
    return parse_url(settings["url"]) if call.component == "http" else None


def _asked(call: Call, settings: dict[str, Json]) -> list[Json]:
    """Where the sealed secrets in a poll's settings would go."""
    urls = [settings.get("url")] if call.component == "http" else []
    if POLL_URL in settings:
        try:
            urls += _leads_to(_origin(call, settings), as_text(settings[POLL_URL]))
        except BadValue:
            urls.append(settings[POLL_URL])
    return urls


def _leads_to(origin: httpx.URL | None, poll_url: str) -> list[Json]:
    try:
        return [parse_url(poll_url, origin)]
    except BadValue:  # its message would quote a secret that is not masked yet
        return [poll_url]
