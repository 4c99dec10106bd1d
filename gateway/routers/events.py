from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated

from fastapi import Header, Query, Request
from pydantic import ConfigDict, Field
from sse_starlette import EventSourceResponse, ServerSentEvent

from gateway.bodies import Body, new_router
from gateway.dependencies import LARGEST_NUMBER, App, IdempotencyKey, Operator, Reader, Watch, idempotency
from gateway.frames import FrameSource
from stockpot import api
from stockpot.engine.step import KeyedEvent
from stockpot.events import ENDED
from stockpot.store import keyed_events, runs, views
from stockpot.store.sql import new_id
from stockpot.values import Json, limits

router = new_router("events")

AfterSeq = Annotated[int, Query(alias="afterSeq", ge=0, le=LARGEST_NUMBER)]

KEEPALIVE = 10


class NewEvent(Body):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str = Field(min_length=1, max_length=200)
    key: str = Field(min_length=1, max_length=limits.EVENT_KEY_CHARS)
    payload: Json = None


@router.post("/events", status_code=202)
async def send_event(body: NewEvent, app: App, who: Operator, key: IdempotencyKey = None) -> api.Announced:
    """For every run that waits for this name and key. If none does, it is kept for the first that will."""
    event, once = KeyedEvent(new_id(), body.name, body.key, body.payload), idempotency(key, body.model_dump())
    sent = await app.store.write(keyed_events.send, who.tenant, event, once)
    await app.dispatcher.deliver(sent.run_ids)
    if sent.id != event.id:
        return api.Announced(id=sent.id, status="duplicate", run_ids=[])
    return api.Announced(id=sent.id, status="delivered" if sent.run_ids else "buffered", run_ids=sent.run_ids)


@router.get("/runs/{id}/events")
async def list_events(
    id: str, app: App, who: Reader, after: AfterSeq = 0, limit: Annotated[int, Query(ge=1, le=10_000)] = 100
) -> api.Events:
    """`lastSeq` is the `afterSeq` of the next page."""
    page, _ = await app.store.read(views.event_page, who.tenant, id, after, limit)
    return page


@router.get("/runs/{id}/stream", response_class=EventSourceResponse)
async def stream_events(
    id: str,
    request: Request,
    app: App,
    who: Reader,
    watcher: Watch,
    after: AfterSeq = 0,
    last_event_id: Annotated[int | None, Header(alias="Last-Event-ID", ge=0, le=LARGEST_NUMBER)] = None,
) -> EventSourceResponse:
    """The events as they happen. The stream closes after the last event of a run that has ended."""
    await app.store.read(runs.get, who.tenant, id)

    source: FrameSource = request.app.state.frames

    async def frames(seen: int) -> AsyncIterator[bytes]:
        while not watcher.is_closed:
            read = await source.after(who.tenant, id, seen)
            seen = read.last_seq
            if read.content:
                yield read.content
            if read.is_over:
                return
            await watcher.until(id, partial(_has_news, seen))

    return EventSourceResponse(
        frames(after if last_event_id is None else last_event_id),
        ping=KEEPALIVE,
        ping_message_factory=lambda: ServerSentEvent(comment="keepalive", sep="\n"),
    )


def _has_news(seen: int, last_seq: int, status: str) -> bool:
    return last_seq > seen or status in ENDED
