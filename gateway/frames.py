"""A run's events as SSE frames. Clients that have got equally far share one read and one encoding."""

import asyncio
from dataclasses import dataclass

from sqlalchemy import Connection
from sse_starlette import ServerSentEvent

from stockpot.secrets.sealing import masked_json
from stockpot.store import views
from stockpot.store.database import Store

_PAGE = 500


@dataclass(frozen=True)
class Frames:
    content: bytes
    last_seq: int
    is_over: bool


class FrameSource:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._reading: dict[tuple[str, str, int], asyncio.Future[Frames]] = {}

    async def after(self, tenant: str, run_id: str, seq: int) -> Frames:
        key = (tenant, run_id, seq)
        if key not in self._reading:
            self._reading[key] = asyncio.ensure_future(self._store.read(_frames, *key))
            self._reading[key].add_done_callback(lambda _: self._reading.pop(key))
        return await asyncio.shield(self._reading[key])


def _frames(db: Connection, tenant: str, run_id: str, seq: int) -> Frames:
    page, is_over = views.event_page(db, tenant, run_id, seq, _PAGE)
    frames = (
        ServerSentEvent(
            masked_json(each.model_dump_json().encode()).decode(), event=each.type, id=str(each.seq), sep="\n"
        )
        for each in page.events
    )
    return Frames(b"".join(frame.encode() for frame in frames), max(seq, page.last_seq), is_over)
