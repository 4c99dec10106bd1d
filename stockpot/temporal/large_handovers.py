"""A large handover travels as a reference into the store, which has most of its values already."""

from collections.abc import Sequence
from typing import Self

import pydantic_core
from sqlalchemy import Connection
from temporalio.api.common.v1 import Payload
from temporalio.converter import SerializationContext, WithSerializationContext

from stockpot.errors import Unavailable
from stockpot.store import pieces
from stockpot.store.database import Store
from stockpot.temporal.conversion import SparingCodec, altered
from stockpot.temporal.large_payloads import PAYLOAD_IS_GONE, Excerpts
from stockpot.values import Json, Unread, read_as
from stockpot.values.measuring import LARGE, is_large
from stockpot.wire.handovers import Parts, places_in
from stockpot.wire.payloads import HandoverTicket, plain_json
from stockpot.wire.protocol import BLOB_THRESHOLD, Handover

_STORED = b"stockpot/stored-handover"


class Handovers(SparingCodec, WithSerializationContext):
    def __init__(self, store: Store, inner: Excerpts) -> None:
        self._store, self._inner = store, inner

    def with_context(self, context: SerializationContext) -> Self:
        return altered(self, _inner=self._inner.with_context(context))

    def would_encode(self, message: bytes) -> bool:
        return self._inner.would_encode(message) or HandoverTicket.ENCODING in message

    def would_decode(self, message: bytes) -> bool:
        return _STORED in message or self._inner.would_decode(message)

    async def encode(self, payloads: Sequence[Payload]) -> list[Payload]:
        return await self._inner.encode([await self._encode(payload) for payload in payloads])

    async def _encode(self, payload: Payload) -> Payload:
        if not isinstance(handover := HandoverTicket.redeem(payload), Handover):
            return payload
        values = [value for value, _ in places_in(handover.state)]
        if not is_large(values, BLOB_THRESHOLD) and (plain := plain_json(handover)).ByteSize() < BLOB_THRESHOLD:
            return plain
        texts = pieces.Texts()
        name = _take_apart(handover, texts)
        await self._store.write(lambda db: texts.save(db, handover.state.identity.id))
        return Payload(metadata={"encoding": _STORED}, data=name.encode())

    async def decode(self, payloads: Sequence[Payload]) -> list[Payload]:
        return [await self._decode(payload) for payload in await self._inner.decode(payloads)]

    async def _decode(self, payload: Payload) -> Payload:
        if payload.metadata.get("encoding") != _STORED:
            return payload
        return HandoverTicket.issue(await self._store.read(_parts, payload.data.decode()))


def _take_apart(handover: Handover, texts: pieces.Texts) -> str:
    """It is used up by this. Gives the name of a text that names the others."""
    names: dict[int, tuple[Json, str]] = {}  # with the value, so that its id is not used again
    places: dict[int, str] = {}
    for number, (value, put) in enumerate(places_in(handover.state)):
        if id(value) not in names and len(text := pydantic_core.to_json(value)) >= LARGE:
            names[id(value)] = (value, texts.add(text))
        if id(value) in names:
            places[number] = names[id(value)][1]
            put(None)
    return texts.add(pydantic_core.to_json([texts.add(pydantic_core.to_json(handover)), places]))


def _parts(db: Connection, name: str) -> Parts:
    try:
        rest, places = read_as(tuple[str, dict[int, str]], "".join(pieces.read(db, [name])[name]))
        texts = pieces.read(db, {rest, *places.values()})
    except KeyError:
        raise Unavailable(f"{PAYLOAD_IS_GONE} The database does not have the run's state.") from None
    return Parts(Unread(texts[rest]), {each: Unread(texts[each]) for each in places.values()}, places)
